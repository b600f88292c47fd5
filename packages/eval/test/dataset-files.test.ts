import { mkdtempSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { PassThrough, Writable } from 'node:stream';
import { gzipSync } from 'node:zlib';
import { parse } from 'csv-parse/sync';
import fc from 'fast-check';
import { afterAll, describe, expect, test } from 'vitest';
import type { Case } from '../src/datasets/case.js';
import { readCases, type ReadOptions } from '../src/datasets/files/read-cases.js';
import { writeCases } from '../src/datasets/files/write-cases.js';
import { DatasetFileError } from '../src/errors.js';

const root = mkdtempSync(join(tmpdir(), 'perdure-dataset-files-'));
afterAll(() => rmSync(root, { recursive: true }));

type Content = string | Uint8Array;

function save(name: string, content: Content) {
  writeFileSync(join(root, name), content);
  return join(root, name);
}

async function all(path: string, options?: ReadOptions) {
  const cases: Case[] = [];
  for await (const each of readCases(path, options)) cases.push(each);
  return cases;
}

const read = (name: string, content: Content, options?: ReadOptions) => all(save(name, content), options);

async function refusal(name: string, content: Content, options?: ReadOptions) {
  const error = await read(name, content, options).catch((error) => error);
  expect(error).toBeInstanceOf(DatasetFileError);
  return error as DatasetFileError;
}

async function* from(cases: Case[]) {
  yield* cases;
}

async function exported(cases: Case[], name: string) {
  await writeCases(from(cases), join(root, name));
  return readFileSync(join(root, name), 'utf8');
}

describe('export and import', () => {
  const piece = fc.constantFrom(
    ...'=+-@＝＋－＠\'\'"",;|\t\r\n\n  \0\u00a0\u200b\ufeff\u2028\u0085\\[]{}:aé😀',
    ...'\ud83d \ude00 \r\n json: json:1 42 007 -1.5 true null {"a":1} [1] [urgent] {"a"'.split(' '),
    ...'sep=; $perdure __proto__ input SUM(A1)'.split(' '),
  );
  const text = fc.oneof(
    { weight: 5, arbitrary: fc.array(piece, { maxLength: 5 }).map((pieces) => pieces.join('')) },
    fc.string({ unit: 'binary', maxLength: 5 }),
  );
  const recordOf = (item: fc.Arbitrary<unknown>) =>
    fc.array(fc.tuple(text, item), { maxLength: 3 }).map((entries) => Object.fromEntries(entries));
  const { value } = fc.letrec((tie) => ({
    value: fc.oneof(
      { maxDepth: 2 },
      { weight: 8, arbitrary: text },
      fc.constantFrom(null, true, false, -0, -5, 1e20, 2 ** 53, 10n ** 30n),
      fc.double(),
      fc.date({ noInvalidDate: true }),
      fc.uint8Array(),
      fc.array(tie('value'), { maxLength: 3 }),
      recordOf(tie('value')),
    ),
  }));
  const oneCase = fc.record(
    {
      id: text.filter((id) => /^[^\p{Cc}\p{Cs}]+$/u.test(id)),
      input: fc.oneof({ weight: 20, arbitrary: value }, fc.constant(undefined)),
      expected: value,
      definition: text.filter((name) => /^\P{C}+$/u.test(name) && name.trim() === name),
      userId: text,
      toolCalls: fc.array(fc.record({ name: text, input: value, output: value }), { maxLength: 2 }),
      metadata: recordOf(value),
    },
    { requiredKeys: ['id', 'input'] },
  );
  const dataset = fc.uniqueArray(oneCase, {
    selector: ({ id }) => id,
    minLength: 1,
    maxLength: 30,
    size: 'max',
  });

  test.each(['jsonl', 'csv', 'tsv'])('every case comes back exactly from .%s', async (extension) => {
    const path = join(root, `trip.${extension}`);
    const property = fc.asyncProperty(dataset, async (cases) => {
      expect(await writeCases(from(cases), path)).toBe(cases.length);
      expect(await all(path)).toEqual(cases);
    });
    await fc.assert(property, { seed: 9, numRuns: 100 });
  });

  test('no cell is a formula, also in a sheet that splits at semicolons or tabs', async () => {
    const property = fc.asyncProperty(dataset, async (cases) => {
      const csv = await exported(cases, 'formulas.csv');
      const misread = csv.split(/[;\t]|\r?\n/).map((piece) => piece.replace(/^"/, ''));
      const cells = [...parse(csv, { bom: true }).flat(), ...misread];
      expect(cells.filter((cell) => /^[\s\u200b]*[=+\-@＝＋－＠]|^[\t\r]/.test(cell))).toEqual([]);
    });
    await fc.assert(property, { seed: 9, numRuns: 100 });
  });

  test('a CSV file is marked as UTF-8, and keeps plain text plain', async () => {
    const cases = [
      { id: '1', input: '[urgent] Où est ma commande?', expected: '007' },
      { id: '2', input: "'tis late,\nsorry", expected: 42, metadata: { tier: 1 } },
      { id: '3', input: '=1+1', expected: '' },
    ];
    expect((await exported(cases, 'plain.csv')).split('\r\n')).toEqual([
      '\uFEFFid,input,expected,definition,userId,toolCalls,metadata',
      '1,[urgent] Où est ma commande?,007,,,,',
      `2,"'tis late,\nsorry",json:42,,,,"{""tier"":1}"`,
      `3,'=1+1,"json:""""",,,,`,
      '',
    ]);
  });

  test.each(['jsonl', 'csv'])(
    'characters and escapes survive the seams between chunks of .%s',
    async (type) => {
      const cases = Array.from({ length: 10_000 }, (_, n) => ({
        id: `c${n}`,
        input: '😀\\"é\n'.repeat(n % 23),
      }));
      const lines = (await exported(cases, `long.${type}`)).split('\n');
      expect(await all(join(root, `long.${type}`))).toEqual(cases);
      const repeated = [...lines.slice(0, -1), type === 'csv' ? 'c7,x' : '{"id":"c7","input":1}'].join('\n');
      expect((await refusal(`long.${type}`, repeated)).line).toBe(lines.length);
    },
  );
});

describe('reading', () => {
  const table = 'input,expected\nCafé?,5 €\n"a, b;\nc",007\n';
  const lines = '{"input":"Café?","expected":"5 €"}\n{"input":"a, b;\\nc","expected":"007"}\n';
  const cases = [
    { id: '1', input: 'Café?', expected: '5 €' },
    { id: '2', input: 'a, b;\nc', expected: '007' },
  ];
  const splitBy = (delimiter: string) => table.replace(/,(?! )/g, delimiter);
  const windows1252 = Buffer.from(table.replace('€', '\x80'), 'latin1');

  test.each<[string, string, Content, ReadOptions?]>([
    ['a byte-order mark', 'a.csv', `\uFEFF${table}`, { encoding: 'windows-1252' }],
    ['UTF-16 with tabs', 'a.txt', Buffer.from(`\uFEFF${splitBy('\t')}`, 'utf16le')],
    ['big-endian UTF-16 with no mark', 'a.jsonl', Buffer.from(lines, 'utf16le').swap16()],
    ['a code page that is named', 'a.csv', windows1252, { encoding: 'windows-1252' }],
    ['semicolons', 'a.CSV', splitBy(';')],
    ['bars', 'a.csv', splitBy('|')],
    ['a delimiter that is named', 'a.csv', splitBy(':'), { delimiter: ':' }],
    ['a tab that is named in words', 'a.csv', splitBy('\t'), { delimiter: 'tab' }],
    ['a sep= line', 'a.csv', `sep=~\n${splitBy('~')}`],
    ['space around cells', 'a.csv', splitBy(' , ')],
    ['CRLF', 'a.csv', table.replaceAll('\n', '\r\n')],
    ['CR', 'a.csv', table.replaceAll('\n', '\r')],
    ['a title', 'a.csv', `Support cases, March, 2025\n\n${splitBy(';')}`],
    ['empty rows and columns', 'a.csv', ',,\ninput,expected,,\nCafé?,5 €,,\n\n , ,\n"a, b;\nc",007'],
    ['a repeated header', 'a.csv', table.replace('€\n', '€\n\uFEFFinput,expected\n')],
    ["other tools' names", 'a.csv', table.replace('input,expected', 'QUESTION,Expected_Output')],
    ['JSON Lines under another name', 'a.txt', `\n${lines.replaceAll('\n', '\r\n\r\n')}`],
    ['a JSON array', 'a.json', JSON.stringify(cases, null, 2)],
    ['objects that span lines', 'a.jsonl', cases.map((each) => JSON.stringify(each, null, 2)).join('\n')],
  ])('takes %s', async (_, name, content, options) => {
    expect(await read(name, content, options)).toEqual(cases);
  });

  test.each<[string, unknown]>([
    ['42', '42'],
    ['-5', '-5'],
    ['true', 'true'],
    ['5" disk', '5" disk'],
    ['[urgent] my order', '[urgent] my order'],
    ['[1] is the source', '[1] is the source'],
    ['{{name}} wrote', '{{name}} wrote'],
    ["'quoted'", "'quoted'"],
    ['json: what is it?', 'json: what is it?'],
    ['{"message": "hi"}', { message: 'hi' }],
    ['[1, 2]', [1, 2]],
    ['json:-5', -5],
    [`'{"message": "hi"`, '{"message": "hi"'],
  ])('the cell %s is %j', async (cell, input) => {
    expect(await read('a.tsv', `input\n${cell}`)).toEqual([{ id: '1', input }]);
  });

  test('keeps unknown columns and keys as metadata', async () => {
    const metadata = Object.fromEntries([
      ['tier', 1],
      ['Notes', 'x'],
      ['__proto__', 'y'],
    ]);
    const expected = [{ id: '7', input: 'hi', userId: '3', toolCalls: [{ name: 'find' }], metadata }];
    const csv =
      'ID|Input|User ID|Tool Calls|metadata|Notes|__proto__\n7|hi|3|[{"name":"find"}]|{"tier":1}|x|y';
    const json =
      '{"id":7,"input":"hi","user_id":3,"definition":null,"tool_calls":[{"name":"find"}],' +
      '"metadata":{"tier":1},"Notes":"x","__proto__":"y"}';
    expect(await read('a.csv', csv)).toEqual(expected);
    expect(await read('a.jsonl', json)).toEqual(expected);
  });

  test('the columns option wins over the usual names', async () => {
    const columns = { id: 'ticket', input: 'Customer text', expected: 'ideal' };
    const csv = 'Ticket,customer_text,input,ideal,reference\nT1,hi,web,hello,R9';
    expect(await read('a.csv', csv, { columns })).toEqual([
      { id: 'T1', input: 'hi', expected: 'hello', metadata: { input: 'web', reference: 'R9' } },
    ]);
  });

  test('gives cases before it has read the rest of the file', async () => {
    const path = save('a.csv', `input\n${'hello\n'.repeat(50_000)}\0`);
    const reader = readCases(path);
    expect((await reader.next()).value).toEqual({ id: '1', input: 'hello' });
    await reader.return(undefined);
    await expect(all(path)).rejects.toMatchObject({ line: 50_002 });
  });

  test.each<[string, string, Content, number | undefined, RegExp, ReadOptions?]>([
    ['a code page', 'a.csv', windows1252, 2, /not UTF-8.*--encoding windows-1252/],
    ['an unknown encoding', 'a.csv', table, undefined, /"ansi" is not known/, { encoding: 'ansi' }],
    ['a bad delimiter', 'a.csv', table, undefined, /cannot be the delimiter/, { delimiter: '' }],
    ['a workbook', 'a.xlsx', 'PK\x03\x04\x14\0', undefined, /workbook.*CSV UTF-8/],
    ['a compressed file', 'a.jsonl.gz', gzipSync(lines), undefined, /gzip/],
    ['a Markdown fence', 'a.csv', `Here it is:\n~~~csv\n${table}~~~`.replaceAll('~', '`'), 2, /Markdown/],
    ['an empty file', 'a.jsonl', '', undefined, /no cases/],
    ['a header alone', 'a.csv', 'input\n', undefined, /no cases/],
    ['JSON named as CSV', 'a.csv', lines, 1, /--format jsonl/],
    ['CSV named as JSON', 'a.jsonl', table, 1, /--format csv/],
    ['no input column', 'a.csv', 'text;kind\nhi;question\na;b', 1, /only "text", "kind".*--input-column/],
    ['no input key', 'a.jsonl', `${lines}{"text":1}`, 3, /only "text".*--input-column/],
    ['a wrapped list', 'a.json', '{"cases":[{"input":1}]}', 1, /"cases" lists the cases/],
    ['a misspelt column', 'a.csv', table, 1, /no column "gold"/, { columns: { expected: 'gold' } }],
    ['a misspelt key', 'a.jsonl', lines, undefined, /no key "gold"/, { columns: { expected: 'gold' } }],
    [
      'rival columns',
      'a.csv',
      'input,ideal,Reference\na,b,c',
      1,
      /"ideal" and "Reference".*--expected-column/,
    ],
    ['columns of one name', 'a.csv', 'input,note,note\na,b,c', 1, /two columns are named "note"/],
    ['a key given twice', 'a.jsonl', '{"input":1,"a":1,"metadata":{"a":2}}', 1, /"a" is given both/],
    ['a repeated id', 'a.csv', 'id,input\na,"x\ny"\n\na,z', 5, /"a" is taken by the case on line 2/],
    ['an id that is a place', 'a.csv', 'id,input\n2,x\n,y', 3, /line 2\. A case with no id/],
    ['an empty input', 'a.csv', `${table},x`, 5, /under "input" is empty/],
    ['a bare comma', 'a.csv', `${table}Hi, you,x`, 5, /3 cells and the header 2/],
    ['an open quote', 'a.csv', `${table}"a,b\nc,d`, 5, /never closed/],
    ['a quote that a later row closes', 'a.csv', 'input,expected\n"a,b\n"c",d', 2, /goes on after/],
    ['a cut JSON cell', 'a.tsv', 'input\n{"message": "hi"', 2, /not JSON.*apostrophe/],
    ['a Python value', 'a.tsv', "input\n[{'role': 'user'}]", 2, /straight double quotes/],
    ['curly quotes', 'a.tsv', 'input\n{“message”: “hi”}', 2, /straight double quotes/],
    ['a trailing comma', 'a.jsonl', `${lines}{\n"input":1,\n}`, 3, /not JSON, at line 5/],
    ['a missing brace', 'a.jsonl', `{"input":1\n${lines}`, 1, /never ends/],
    ['a line end in a string', 'a.jsonl', `{"input":"a\n${lines}`, 1, /not JSON/],
    ['a cut array', 'a.json', '[\n{"input":1},', 2, /no closing \]/],
    ['a number that would be rounded', 'a.jsonl', '{"input":12345678901234567890}', 1, /Put it in quotes/],
    ['a damaged tag', 'a.jsonl', '{"input":{"$perdure":"url","value":"x"}}', 1, /damaged/],
    ['endless nesting', 'a.jsonl', `{"input":${'['.repeat(9999)}${']'.repeat(9999)}}`, 1, /too deeply/],
    ['a call with no name', 'a.jsonl', '{"input":1,"toolCalls":[{}]}', 1, /toolCalls\.0\.name is required/],
  ])('refuses %s', async (_, name, content, line, message, options) => {
    const error = await refusal(name, content, options);
    expect(error.message).toMatch(message);
    expect(error.line).toBe(line);
  });

  test.each([
    ['huge.jsonl', '\n{"input":"'],
    ['huge.csv', 'input\n"'],
  ])('refuses a case of more than 64 MB in %s', async (name, start) => {
    const error = await refusal(name, start + 'x'.repeat(65 * 2 ** 20));
    expect(error.message).toMatch(/line 2: .*larger than 64 MB/);
  });

  test('names a file that is missing or is a folder', async () => {
    await expect(all(join(root, 'absent.csv'))).rejects.toThrow(/absent\.csv: .*no such file/);
    await expect(all(root)).rejects.toThrow(/is a folder/);
  });

  test('any bytes give cases or a DatasetFileError', async () => {
    const rich = [...cases, { id: 'x', input: [new Date(0), new Uint8Array(2)], toolCalls: [{ name: 'a' }] }];
    const good = [
      await exported(rich, 'good.csv'),
      await exported(rich, 'good.jsonl'),
      JSON.stringify(cases),
    ];
    const insert = fc.oneof(
      fc.uint8Array({ maxLength: 2 }),
      fc.constantFrom('', ...'"\\,;\n\r{}[]:\'', 'null', 'json:').map((text) => Buffer.from(text)),
    );
    const edits = fc.array(fc.tuple(fc.nat(300), fc.nat(4), insert), { minLength: 1, maxLength: 3 });
    const mutated = fc
      .tuple(fc.constantFrom(...good), edits)
      .map(([text, edits]) =>
        edits.reduce(
          (bytes, [at, cut, added]) =>
            Buffer.concat([bytes.subarray(0, at), added, bytes.subarray(at + cut)]),
          Buffer.from(text),
        ),
      );
    const outcomes = new Set<string>();
    const property = fc.asyncProperty(
      fc.oneof(fc.uint8Array(), { weight: 5, arbitrary: mutated }),
      fc.constantFrom('f.csv', 'f.jsonl', 'f', 'f'),
      fc.constantFrom(undefined, undefined, 'windows-1252', 'shift_jis'),
      async (bytes, name, encoding) => {
        const outcome = await read(name, bytes, { encoding }).catch((error) => error);
        if (!Array.isArray(outcome)) expect(outcome).toBeInstanceOf(DatasetFileError);
        outcomes.add(outcome.constructor.name);
      },
    );
    await fc.assert(property, { seed: 9, numRuns: 1000 });
    expect(outcomes).toEqual(new Set(['Array', 'DatasetFileError']));
  });
});

describe('writing', () => {
  const one = [{ id: 'a', input: 'hi' }];
  const big = (n: number) => ({ id: String(n), input: 'x'.repeat(100_000) });

  test('a failure leaves the old file, and no draft', async () => {
    const folder = mkdtempSync(join(root, 'atomic-'));
    const path = join(folder, 'cases.csv');
    writeFileSync(path, 'old', { mode: 0o600 });
    const failure = Object.assign(new Error('The database is gone.'), { code: 'ENOENT' });
    async function* failing() {
      yield big(1);
      throw failure;
    }
    await expect(writeCases(failing(), path)).rejects.toBe(failure);
    expect([readdirSync(folder), readFileSync(path, 'utf8')]).toEqual([['cases.csv'], 'old']);

    await writeCases(from(one), path);
    expect([readdirSync(folder), await all(path)]).toEqual([['cases.csv'], one]);
    expect(statSync(path).mode & 0o777).toBe(0o600);
  });

  test('says why a path will not do', async () => {
    await expect(writeCases(from(one), join(root, 'a.xlsx'))).rejects.toThrow(/tells no format.*--format/);
    await expect(writeCases(from(one), join(root, 'no/a.csv'))).rejects.toThrow(/folder does not exist/);
    await expect(writeCases(from(one), root, { format: 'csv' })).rejects.toThrow(/is a folder/);
  });

  test('a stream gets JSON Lines, and stays open', async () => {
    const stream = new PassThrough({ encoding: 'utf8' });
    const listeners = stream.eventNames();
    expect(await writeCases(from(one), stream)).toBe(1);
    expect(stream.read()).toBe('{"id":"a","input":"hi"}\n');
    expect([stream.writable, stream.eventNames()]).toEqual([true, listeners]);
  });

  test('takes cases no faster than a stream accepts them', async () => {
    let taken = 0;
    const takenAtWrite: number[] = [];
    async function* counted() {
      while (taken < 4) yield big(++taken);
    }
    const slow = new Writable({
      write: (_chunk, _encoding, done) => setImmediate(() => (takenAtWrite.push(taken), done())),
    });
    await writeCases(counted(), slow);
    expect(takenAtWrite).toEqual([1, 2, 3, 4]);
  });

  test('fails when the stream fails, or closes in the middle of a write', async () => {
    const broken = new Writable({ write: (_chunk, _encoding, done) => done(new Error('Disk full')) });
    await expect(writeCases(from(one), broken)).rejects.toThrow('Disk full');
    const closing: Writable = new Writable({ write: () => void closing.destroy() });
    await expect(writeCases(from(one), closing)).rejects.toThrow(/closed before/);
  });
});
