import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { checkout, createProject, readJson, run } from './project.js';

const mirror = (root, ...args) => run(root, process.execPath, join(checkout, 'scripts/mirror.mjs'), ...args);

describe('the root package.json', () => {
  test("mirrors the SDK's", async () => {
    await expect(mirror(checkout, '--check')).resolves.toBe('');
  });

  test('is reported when it drifts, and the script brings it back in line', async () => {
    const root = mkdtempSync(join(tmpdir(), 'perdure-mirror-'));
    onTestFinished(() => rmSync(root, { recursive: true, force: true }));
    createProject(root, { name: 'root', dependencies: { dropped: '1' }, peerDependencies: { gone: '1' } });
    createProject(join(root, 'packages/sdk'), {
      files: ['dist', '!dist/notes'],
      exports: { './http': { types: './dist/http.d.ts', default: './dist/http.js' } },
      bin: { perdure: 'dist/cli.js' },
      dependencies: { added: '2' },
    });

    await expect(mirror(root, '--check')).rejects.toThrow(
      'in: files, exports, bin, dependencies, peerDependencies. Run npm run mirror.',
    );
    await mirror(root);

    expect(readJson(root, 'package.json')).toEqual({
      name: 'root',
      private: true,
      type: 'module',
      files: ['packages/sdk/dist', '!packages/sdk/dist/notes', 'packages/sdk/package.json'],
      exports: {
        './http': { types: './packages/sdk/dist/http.d.ts', default: './packages/sdk/dist/http.js' },
      },
      bin: { perdure: './packages/sdk/dist/cli.js' },
      dependencies: { added: '2' },
    });
  });
});
