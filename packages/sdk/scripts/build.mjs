// Compiles the package, then bundles its engine ahead, and all that a worker with no workflows file needs.
import { execSync } from 'node:child_process';
import { chmod, readdir, readFile, rm, writeFile } from 'node:fs/promises';

const root = new URL('..', import.meta.url);
await rm(new URL('dist', root), { recursive: true, force: true });
execSync('tsc -p tsconfig.build.json', { cwd: root, stdio: 'inherit' });
await chmod(new URL('dist/cli/bin.js', root), 0o755);

const { bundleEngine, bundleWorkflows } = await import('../dist/worker/bundling/bundle-workflows.js');
const { PREBUILT_BUNDLE } = await import('../dist/worker/bundling/paths.js');
const { ENGINE_BUNDLE } = await import('../dist/worker/bundling/prebuilt-engine.js');
const engine = await bundleEngine();
await writeFile(ENGINE_BUNDLE, engine);
await writeFile(PREBUILT_BUNDLE, await bundleWorkflows(undefined));

// The two bundles hold copies of other packages, whose licences must travel with them.
const { sources } = JSON.parse(Buffer.from(engine.slice(engine.lastIndexOf('base64,') + 7), 'base64'));
const folders = sources.flatMap(
  (source) => /^[^|]*node_modules[\\/](@[^\\/]+[\\/])?[^\\/]+/.exec(source)?.[0] ?? [],
);
const notices = [...new Set(folders)].toSorted().map(async (folder) => {
  const { name, version, license } = JSON.parse(await readFile(`${folder}/package.json`, 'utf8'));
  const file = (await readdir(folder)).find((each) => /^licen[cs]e/i.test(each));
  return `${name} ${version}: ${license}\n\n${file ? await readFile(`${folder}/${file}`, 'utf8') : ''}`;
});
await writeFile(new URL('dist/THIRD-PARTY-LICENSES.txt', root), (await Promise.all(notices)).join('\n\n'));
