import { createReadStream } from 'node:fs';
import { TextDecoder } from 'node:util';
import { encodingOf, fileProblem } from '@perdure/sdk/internal/cli';
import { DatasetFileError } from '../../errors.js';

/** In characters. One case is held in memory whole. */
export const MAX_RECORD_LENGTH = 64 * 2 ** 20;
export const TOO_LONG = `the case that starts here is larger than ${MAX_RECORD_LENGTH / 2 ** 20} MB`;

const HEAD_LENGTH = 64 * 1024;

/** What is given by mistake, known by its first bytes in hexadecimal. */
const NOT_TEXT: [RegExp, string][] = [
  [/^(504b0304|d0cf11e0)/, 'it is a workbook or an archive, not text. Save the sheet as "CSV UTF-8".'],
  [/^1f8b/, 'it is compressed with gzip. Unpack it first.'],
  [/^5041523115/, 'it is a Parquet file. Convert it to JSON Lines or CSV.'],
];

/** A file's text, in which every line ends with a line feed alone. */
export interface Source {
  file: string;
  /** Enough of the start to tell the layout by. */
  head: string;
  /** All of the text, from the start. It can be read once, so the file may be a pipe. */
  chunks: AsyncIterable<string>;
  close(): Promise<unknown>;
}

export async function openSource(file: string, encoding: string | undefined): Promise<Source> {
  const rest = readText(file, encoding);
  let head = '';
  while (head.length < HEAD_LENGTH) {
    const next = await rest.next();
    if (next.done) break;
    head += next.value;
  }
  async function* chunks(): AsyncGenerator<string> {
    yield head;
    yield* rest;
  }
  return { file, head, chunks: chunks(), close: () => rest.return(undefined) };
}

export function countLineEnds(text: string): number {
  let count = 0;
  for (let at = text.indexOf('\n'); at >= 0; at = text.indexOf('\n', at + 1)) count++;
  return count;
}

async function* readText(file: string, encoding: string | undefined): AsyncGenerator<string> {
  let decoders: { strict: TextDecoder; lenient: TextDecoder } | undefined;
  let line = 1;
  let endedInReturn = false;

  function decode(bytes: Buffer, stream: boolean): string {
    if (!decoders) {
      const chosen = chooseEncoding(file, bytes, encoding);
      decoders = { strict: new TextDecoder(chosen, { fatal: true }), lenient: new TextDecoder(chosen) };
    }
    // The strict decoder knows that there is a fault, and the lenient one shows where.
    const raw = decoders.lenient.decode(bytes, { stream });
    const text = raw.slice(endedInReturn && raw.startsWith('\n') ? 1 : 0).replace(/\r\n?/g, '\n');
    if (raw) endedInReturn = raw.endsWith('\r');
    const lineOf = (character: string): number => line + countLineEnds(text.split(character, 1)[0]!);
    if (text.includes('\0')) {
      throw new DatasetFileError(file, lineOf('\0'), 'it has a zero byte, so is not text. Save it as UTF-8.');
    }
    try {
      decoders.strict.decode(bytes, { stream });
    } catch {
      throw new DatasetFileError(
        file,
        lineOf('\uFFFD'),
        `the text is not ${decoders.strict.encoding.toUpperCase()}. Save the file as UTF-8, ` +
          'or name its code page with the encoding option (such as --encoding windows-1252).',
      );
    }
    line += countLineEnds(text);
    return text;
  }

  for await (const bytes of readBytes(file)) yield decode(bytes, true);
  yield decode(Buffer.alloc(0), false);
}

async function* readBytes(file: string): AsyncGenerator<Buffer> {
  try {
    yield* createReadStream(file);
  } catch (cause) {
    throw new DatasetFileError(file, undefined, `it cannot be read: ${fileProblem(cause)}.`);
  }
}

/** A byte-order mark wins over the option, which may have been given for a batch of files. */
function chooseEncoding(file: string, start: Buffer, given: string | undefined): string {
  const signature = start.toString('hex', 0, 8);
  const mistake = NOT_TEXT.find(([pattern]) => pattern.test(signature));
  if (mistake) throw new DatasetFileError(file, undefined, mistake[1]);
  if (given === undefined || /^(efbbbf|fffe|feff)/.test(signature)) return encodingOf(start);
  try {
    return new TextDecoder(given).encoding;
  } catch {
    throw new DatasetFileError(
      file,
      undefined,
      `the encoding ${JSON.stringify(given)} is not known. ` +
        'Give one such as windows-1252, macintosh, shift_jis or gbk, or save the file as UTF-8.',
    );
  }
}
