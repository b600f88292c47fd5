// Compiles the package, then bundles its engine ahead, and all that a worker with no workflows file needs.
import { execSync } from 'node:child_process';
import { chmod, rm, writeFile } from 'node:fs/promises';

const root = new URL('..', import.meta.url);
await rm(new URL('dist', root), { recursive: true, force: true });
execSync('tsc -p tsconfig.build.json', { cwd: root, stdio: 'inherit' });
await chmod(new URL('dist/cli/bin.js', root), 0o755);

const { bundleEngine, bundleWorkflows } = await import('../dist/worker/bundling/bundle-workflows.js');
const { PREBUILT_BUNDLE } = await import('../dist/worker/bundling/paths.js');
const { ENGINE_BUNDLE } = await import('../dist/worker/bundling/prebuilt-engine.js');
await writeFile(ENGINE_BUNDLE, await bundleEngine());
await writeFile(PREBUILT_BUNDLE, await bundleWorkflows(undefined));
