// Checks the built packages' public API against the reports in api/. With --write, it updates them.
import { mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { Extractor, ExtractorConfig } from '@microsoft/api-extractor';

const root = fileURLToPath(new URL('..', import.meta.url));
const writes = process.argv.includes('--write');
const silent = { default: { logLevel: 'none' } };
const compilerOptions = {
  module: 'nodenext',
  target: 'es2024',
  strict: true,
  skipLibCheck: true,
  types: ['node'],
};

/** One module with a namespace for each entry point, so that a type which they share is reported once. */
function entryPointsOf(manifestPath) {
  const { exports } = JSON.parse(readFileSync(manifestPath, 'utf8'));
  return Object.entries(exports)
    .filter(([subpath, { types }]) => types && !subpath.startsWith('./internal'))
    .map(
      ([subpath, { types }]) =>
        `export * as ${subpath.slice(2) || 'main'}Entry from '${types.replace(/d\.ts$/, 'js')}';`,
    )
    .join('\n');
}

function report(name) {
  const projectFolder = join(root, 'packages', name);
  const packageJsonFullPath = join(projectFolder, 'package.json');
  const entry = join(projectFolder, 'entry-points.d.ts');
  const configObject = {
    projectFolder,
    newlineKind: 'lf',
    mainEntryPointFilePath: entry,
    compiler: { overrideTsconfig: { compilerOptions, files: [entry] } },
    apiReport: {
      enabled: true,
      includeForgottenExports: true,
      reportFileName: name,
      reportFolder: join(root, 'api'),
      reportTempFolder: join(root, 'node_modules/.cache/api'),
    },
    messages: { extractorMessageReporting: silent, tsdocMessageReporting: silent },
  };
  writeFileSync(entry, entryPointsOf(packageJsonFullPath));
  try {
    const config = ExtractorConfig.prepare({ configObject, packageJsonFullPath });
    return Extractor.invoke(config, { localBuild: writes, printApiReportDiff: !writes });
  } finally {
    rmSync(entry);
  }
}

mkdirSync(join(root, 'api'), { recursive: true });
if (
  readdirSync(join(root, 'packages'))
    .map(report)
    .some(({ succeeded }) => !succeeded)
) {
  console.error(
    'The public API has changed. If no program that worked can break, run: npm run api-report -- --write',
  );
  process.exitCode = 1;
}
