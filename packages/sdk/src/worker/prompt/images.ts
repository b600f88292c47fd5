import type { MessagePart } from '../../protocol/api/messages.js';
import type { Rules } from '../../protocol/transcript/rules.js';
import { fieldsOf } from '../../protocol/util/values.js';

/** A JPEG's size follows its metadata, which may hold a thumbnail. */
const HEAD_BYTES = 300_000;

/** A file in a message or in a tool's result, in any of the forms that the AI SDK has for one. */
export interface FileLike {
  type: string;
  mediaType?: string;
  data?: unknown;
  image?: unknown;
  url?: string;
}

export const isFile = ({ type }: Pick<MessagePart, 'type'> | FileLike): boolean =>
  /^(file|image|media)/.test(type);

export const isImage = ({ type, mediaType = '' }: FileLike): boolean =>
  type.startsWith('image') || mediaType.startsWith('image');

export function urlOf(file: FileLike): string | undefined {
  const source = sourceOf(file);
  const text = typeof source === 'string' || source instanceof URL ? String(source) : '';
  return /^(?!data:)[a-z][\w+.-]*:/i.test(text.slice(0, 20)) && URL.canParse(text)
    ? new URL(text).href
    : undefined;
}

export function breaksRules(file: FileLike, { images }: Rules): boolean {
  if (!images || !isImage(file) || urlOf(file)) return false;
  const side = longestSideOf(headOf(sourceOf(file)));
  // The AI SDK corrects a media type that the bytes contradict.
  if (side === undefined)
    return (
      /^image\/\w/.test(file.mediaType ?? '') &&
      !images.mediaTypes.includes(file.mediaType!.replace('jpg', 'jpeg'))
    );
  return side > (images.maxPixels ?? Infinity);
}

function sourceOf({ data, image, url }: FileLike): unknown {
  const source = data ?? image ?? url;
  const tagged = fieldsOf(source);
  return tagged.data ?? tagged.url ?? source;
}

function headOf(source: unknown): Buffer {
  if (source instanceof Uint8Array) return Buffer.from(source.subarray(0, HEAD_BYTES));
  if (source instanceof ArrayBuffer) return Buffer.from(source);
  const text = typeof source === 'string' || source instanceof URL ? String(source) : '';
  return Buffer.from(text.slice(0, HEAD_BYTES).replace(/^data:[^,]*,/, ''), 'base64');
}

/** In pixels, for a PNG, a GIF or a JPEG. */
function longestSideOf(head: Buffer): number | undefined {
  if (head.length < 24) return undefined;
  const signature = head.toString('latin1', 0, 4);
  if (signature === '\x89PNG') return Math.max(head.readUInt32BE(16), head.readUInt32BE(20));
  if (signature === 'GIF8') return Math.max(head.readUInt16LE(6), head.readUInt16LE(8));
  if (!signature.startsWith('\xff\xd8')) return undefined;
  for (let at = 2; at + 9 <= head.length && head[at] === 0xff; at += 2 + head.readUInt16BE(at + 2)) {
    const isFrame = [0xc0, 0xc1, 0xc2].includes(head[at + 1]!);
    if (isFrame) return Math.max(head.readUInt16BE(at + 5), head.readUInt16BE(at + 7));
  }
  return 0;
}
