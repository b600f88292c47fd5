import { spawnSync } from 'node:child_process';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, onTestFinished, test } from 'vitest';

const script = fileURLToPath(new URL('check.mjs', import.meta.url));
const block = (language, ...lines) => [`\`\`\`${language}`, ...lines, '```'];

function check(pages: Record<string, string[]>) {
  const cwd = mkdtempSync(join(tmpdir(), 'perdure-docs-'));
  onTestFinished(() => rmSync(cwd, { recursive: true }));
  for (const [name, lines] of Object.entries(pages)) writeFileSync(join(cwd, name), lines.join('\n'));
  const { status, stdout, stderr } = spawnSync(process.execPath, [script, ...Object.keys(pages)], {
    cwd,
    encoding: 'utf8',
  });
  return { status, summary: stdout.trim(), problems: stderr.split('\n').filter((line) => /^\S/.test(line)) };
}

test('passes sound samples that use the prelude and each other, and links that resolve', () => {
  const result = check({
    'a.md': [
      '# The `run` handle',
      '[here](#the-run-handle), [there](b.md#twice-1), [outside](https://example.invalid), `[code](none.md)`',
      ...block('ts', '// names.ts', "export const name = 'support';"),
      ...block('ts', "import { name } from './names.js';", "await client.session(name, 'a').close();"),
      ...block('sh', 'not TypeScript'),
    ],
    'b.md': ['## Twice', '## Twice'],
  });
  expect(result).toEqual({
    status: 0,
    summary: 'Pages: 2. Samples: 2. Links: 2. Problems: 0.',
    problems: [],
  });
});

test('fails a wrong sample, at its page and line', () => {
  const { status, problems } = check({
    'a.md': [
      ...block('ts', 'await run.cancel();', 'await run.abort();'),
      ...block('ts', "import { createAgent } from '@perdure/sdk';"),
      ...block('tsx', 'export const Title = () => <h1 size={1} />;'),
      ...block('js', 'client.getHandle(1);'),
      ...block('typescript', 'const unseen: number = "";'),
      ...block('ts', '// @ts-nocheck'),
    ],
  });
  expect(status).toBe(1);
  expect(problems).toEqual([
    expect.stringMatching(/^a\.md:3: TS\d+: Property 'abort' does not exist/),
    expect.stringMatching(/^a\.md:6: TS\d+: .*createAgent/),
    expect.stringMatching(/^a\.md:9: TS\d+: .*size/),
    expect.stringMatching(/^a\.md:12: TS\d+: .*'number'.*'string'/),
    expect.stringMatching(/^a\.md:14: Label this code block/),
    expect.stringMatching(/^a\.md:17: A sample may not turn the type checker off/),
  ]);
});

test('fails a dead link, a dead image and a dead anchor, at their page and line', () => {
  const { status, problems } = check({
    'a.md': ['# A', '[x](gone.md)', '![x](gone.png)', '[x](b.md#gone)', '[x](#b)', '<img src="gone.svg">'],
    'b.md': ['# B'],
  });
  expect(status).toBe(1);
  expect(problems).toEqual([
    'a.md:2: The link gone.md leads to no file.',
    'a.md:3: The link gone.png leads to no file.',
    'a.md:4: The link b.md#gone leads to no heading. The page has: b.',
    'a.md:5: The link #b leads to no heading. The page has: a.',
    'a.md:6: The link gone.svg leads to no file.',
  ]);
});
