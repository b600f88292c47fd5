// Compiles the package, then bundles the experiments' workflows ahead.
import { execSync } from 'node:child_process';
import { rm } from 'node:fs/promises';
import { fileURLToPath } from 'node:url';
import { bundleFor, writeBundle } from '@perdure/sdk/internal/worker';

const dist = new URL('../dist/', import.meta.url);
await rm(dist, { recursive: true, force: true });
execSync('tsc -p tsconfig.json', { cwd: new URL('..', dist), stdio: 'inherit' });

const code = await bundleFor({ workflowsPath: new URL('experiments/workflows.js', dist) });
await writeBundle(fileURLToPath(new URL('experiments/bundle.js', dist)), code);
