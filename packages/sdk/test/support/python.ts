import { execFile, spawnSync } from 'node:child_process';
import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { requireProgram } from './programs.js';

/** The Python of a virtual environment that has these packages. It is made once for each version of the first. */
export async function pythonWith(packages, { skip, signal }) {
  const system = requireProgram('python3', { skip });
  const probe = spawnSync(system, ['-c', 'import ensurepip, sys; assert sys.version_info >= (3, 10)']);
  skip(probe.status !== 0 && process.env.CI !== 'true', 'python3 is older than 3.10, or has no venv module');

  const cache = fileURLToPath(new URL('../../../../node_modules/.cache', import.meta.url));
  const venv = join(cache, packages[0].replace(/[^\w.]+/g, '-'));
  const python = join(venv, process.platform === 'win32' ? 'Scripts/python.exe' : 'bin/python');
  // Written last, so that an install that was cut off starts again.
  const marker = join(venv, 'installed');
  if (!existsSync(marker) || !existsSync(python)) {
    const run = (program, ...args) => promisify(execFile)(program, args, { signal });
    await run(system, '-m', 'venv', '--clear', venv);
    await run(python, '-m', 'pip', 'install', '--only-binary=:all:', '--no-compile', ...packages);
    writeFileSync(marker, '');
  }
  return python;
}
