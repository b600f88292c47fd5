import { fieldsOf } from '../protocol/util/values.js';
import { ValidationError } from './errors.js';

export type AllowFileUrl = (url: URL) => boolean;

const DATA_URL = /^data:[^,]{0,200};base64,[\w+/=-]*$/;

/** A worker downloads the files that its model cannot, so a caller's URL would be fetched from inside. */
export function assertFileUrl(text: string, allowFileUrl?: AllowFileUrl): void {
  if (DATA_URL.test(text)) return;
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (url && url.protocol !== 'data:' && allowFileUrl?.(url) === true) return;
  throw new ValidationError(
    "A file must be a base64 data: URL, or one that the server's allowFileUrl accepts.",
  );
}

/** Holds the files in what may be an agent's input to the same rule. */
export function assertFileUrlsIn(input: unknown, allowFileUrl?: AllowFileUrl): void {
  const visit = (value: unknown, isInFile: boolean): void => {
    if (typeof value === 'string' && isInFile && URL.canParse(value)) assertFileUrl(value, allowFileUrl);
    if (typeof value !== 'object' || value === null) return;
    const { type } = fieldsOf(value);
    const isFile = isInFile || (typeof type === 'string' && /^((reasoning-)?file|image|media)/.test(type));
    for (const [key, item] of Object.entries(value))
      visit(item, isFile && ['data', 'image', 'url'].includes(key));
  };
  const { message, messages } = fieldsOf(input);
  visit([message, messages], false);
}
