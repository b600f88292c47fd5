import { parseArgs } from 'node:util';
import { UsageError } from './usage-error.js';

/** Reads `--name value` for each name of `defaults`. One whose default is a number takes a whole number. */
export function readOptions<Options extends Record<string, number | string | undefined>>(
  args: string[],
  defaults: Options,
): Options {
  const names = Object.keys(defaults);
  let given: Record<string, unknown>;
  try {
    const options = Object.fromEntries(names.map((name) => [name, { type: 'string' as const }]));
    given = parseArgs({ args, options }).values;
  } catch (error) {
    throw new UsageError(`${(error as Error).message}\nThe options are --${names.join(', --')}.`);
  }
  for (const [name, text] of Object.entries(given)) {
    if (typeof defaults[name] !== 'number') continue;
    if (!/^[1-9]\d{0,5}$/.test(String(text))) {
      throw new UsageError(`--${name} cannot be "${text}". Give a whole number, such as ${defaults[name]}.`);
    }
    given[name] = Number(text);
  }
  return { ...defaults, ...given };
}
