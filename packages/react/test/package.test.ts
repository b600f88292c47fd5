import { readdirSync, readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { publint } from 'publint';
import { expect, test } from 'vitest';

const root = new URL('..', import.meta.url);

test('the package passes publint', async () => {
  const { messages } = await publint({ pkgDir: fileURLToPath(root), level: 'warning', pack: 'npm' });
  expect(messages).toEqual([]);
});

test('what is built imports nothing of the SDK or of Node', () => {
  const imported = readdirSync(new URL('dist', root))
    .filter((name) => name.endsWith('.js'))
    .flatMap((name) => [
      ...readFileSync(new URL(`dist/${name}`, root), 'utf8').matchAll(/(?:from|import) '([^.].*)';/g),
    ])
    .map(([, specifier]) => specifier);
  expect(new Set(imported)).toEqual(new Set(['ai', 'eventsource-parser', 'react']));
});
