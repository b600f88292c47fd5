import { createHash } from 'node:crypto';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { bundleFor, writeBundle } from '@perdure/sdk/internal/worker';
import { inject } from 'vitest';

const builds = new Map();

/**
 * Replaces a `workflowsPath` that is a `URL`, as that of a fixture, with a bundle that all test files share.
 * A worker still bundles for itself a path that is a string, and any file under `temporal` options,
 * since those can change the bundle.
 */
export async function withSharedBundle(options = {}) {
  const { workflowsPath, ...others } = options;
  if (!(workflowsPath instanceof URL) || options.temporal) return options;
  const name = createHash('sha256').update(workflowsPath.href).digest('hex');
  const bundlePath = join(inject('bundleDir'), `${name}.js`);
  if (!builds.has(bundlePath)) builds.set(bundlePath, build(workflowsPath, bundlePath));
  await builds.get(bundlePath);
  return { ...others, bundlePath };
}

/** Two processes may both build it: each puts a whole file in place. */
async function build(workflowsPath, bundlePath) {
  if (!existsSync(bundlePath)) await writeBundle(bundlePath, await bundleFor({ workflowsPath }));
}
