import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { tempDir } from '../../../test/support/basics.js';
import { checkPackages } from './check-packages.js';

/** An app in a workspace, whose packages are installed a folder above it. */
function appWith(packages: Record<string, object>): string {
  const root = tempDir();
  function write(folder: string, manifest: object): void {
    mkdirSync(join(root, folder), { recursive: true });
    writeFileSync(join(root, folder, 'package.json'), JSON.stringify(manifest));
  }
  write('app', { devDependencies: Object.fromEntries(Object.keys(packages).map((name) => [name, '*'])) });
  for (const [name, manifest] of Object.entries(packages)) write(`node_modules/${name}`, manifest);
  return join(root, 'app');
}

test("names each of the app's Temporal packages that has another version, and the command that mends it", () => {
  const app = appWith({
    '@temporalio/client': { version: '1.27.0' },
    '@temporalio/testing': { version: '1.23.0', dependencies: { '@temporalio/worker': '1.23.0' } },
  });

  expect(checkPackages(app)).toEqual({
    status: 'failed',
    message: expect.stringMatching(
      /has @temporalio\/client 1\.27\.0, @temporalio\/testing 1\.23\.0, .*--save-exact @temporalio\/client@(\S+) @temporalio\/testing@\1"/,
    ),
  });
});

test("passes Perdure's own version, and leaves alone what is no part of Temporal's SDK", () => {
  expect(checkPackages(import.meta.dirname).status).toBe('ok');
  expect(checkPackages(appWith({ '@temporalio/ui': { version: '2.0.0' } })).status).toBe('skipped');
});
