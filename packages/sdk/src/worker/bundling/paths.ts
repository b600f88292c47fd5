import { fileURLToPath } from 'node:url';

/** A file of the built package. The sandbox always runs built code, also when this module runs from source. */
export function builtFile(path: string): string {
  return fileURLToPath(new URL(`../../../dist/${path}`, import.meta.url));
}

/** The bundle for a worker with no workflows file. The package's build writes it. */
export const PREBUILT_BUNDLE = builtFile('registry-bundle.js');
