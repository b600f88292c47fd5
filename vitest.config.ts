import { createRequire } from 'node:module';
import { dirname, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { defaultExclude, defineConfig, type Plugin } from 'vitest/config';

const FOLDERS = '{packages,examples,example-server,chaos,scripts}';
const ALL = `${FOLDERS}/**/*.test.{ts,tsx}`;
const SLOW = `${FOLDERS}/**/*.slow.test.{ts,tsx}`;
const ISOLATED = `${FOLDERS}/**/*.isolated.test.{ts,tsx}`;
const UNIT = ['packages/*/src/**/*.test.{ts,tsx}', `${FOLDERS}/**/*.unit.test.{ts,tsx}`];
const ON_POSTGRES = 'packages/sdk/test/{runs,agents,sessions,services,chat}/**/*.test.ts';

const except = (...patterns: string[]): string[] => [...defaultExclude, ...patterns];

const BUILT = /(\/packages\/[^/]+)\/dist\//;

/** Resolves an import of one of our packages, or of a file in its dist/, to the source. */
const fromSource: Plugin = {
  name: 'perdure-from-source',
  enforce: 'pre',
  resolveId(id, importer = '') {
    const built = id.startsWith('.') ? resolve(dirname(importer), id) : exportedAs(id);
    const path = built?.replaceAll('\\', '/');
    return path && BUILT.test(path) ? path.replace(BUILT, '$1/src/').replace(/\.js$/, '.ts') : undefined;
  },
};

/** The file behind an import of one of our packages. It need not exist. */
function exportedAs(id: string): string | undefined {
  const [, name, subpath] = /^@perdure\/([^/]+)(.*)$/.exec(id) ?? [];
  if (!name) return undefined;
  const manifest = fileURLToPath(new URL(`packages/${name}/package.json`, import.meta.url));
  const file = createRequire(manifest)(manifest).exports[`.${subpath}`]?.default;
  return file && resolve(dirname(manifest), file);
}

const onServer = {
  globalSetup: 'packages/sdk/test/support/global-setup.ts',
  setupFiles: 'packages/sdk/test/support/file-setup.ts',
  hookTimeout: 480_000,
  // Tests that import the built packages load them as a user's Node would.
  server: { deps: { external: [BUILT] } },
};

export default defineConfig({
  test: {
    // Each file brings workers and servers of its own. More at once starve them on two cores.
    maxWorkers: 2,
    testTimeout: 120_000,
    expect: { poll: { timeout: 30_000, interval: 20 } },
    // Loading the packages takes seconds, so most files share a process: `isolate: false`.
    projects: [
      {
        extends: true,
        plugins: [fromSource],
        test: {
          name: 'unit',
          include: UNIT,
          exclude: except(ISOLATED, SLOW),
          isolate: false,
          unstubEnvs: true,
        },
      },
      {
        extends: true,
        test: {
          name: 'server',
          include: [ALL],
          exclude: except(...UNIT, ISOLATED, SLOW),
          isolate: false,
          ...onServer,
        },
      },
      { extends: true, test: { name: 'isolated', include: [ISOLATED], ...onServer } },
      { extends: true, test: { name: 'slow', include: [SLOW], ...onServer } },
      {
        extends: true,
        test: { name: 'postgres', include: [ON_POSTGRES], exclude: except(...UNIT, SLOW), ...onServer },
      },
    ],
  },
});
