import { readFileSync } from 'node:fs';
import { join } from 'node:path';

/** How the other commands find a project's `perdure dev`. */
export interface DevState {
  pid: number;
  address: string;
  namespace: string;
  uiUrl: string;
  gatewayUrl: string;
}

/** All that `perdure dev` keeps in a project. */
export function devFiles(
  root: string,
): Record<'folder' | 'state' | 'database' | 'payloads' | 'token', string> {
  const folder = join(root, '.perdure');
  return {
    folder,
    state: join(folder, 'dev.json'),
    database: join(folder, 'temporal.db'),
    payloads: join(folder, 'payloads'),
    token: join(folder, 'token'),
  };
}

/** Returns undefined unless `perdure dev` is running. The file alone is no proof, since a kill leaves it behind. */
export function readDevState(root: string): DevState | undefined {
  try {
    const state: DevState = JSON.parse(readFileSync(devFiles(root).state, 'utf8'));
    process.kill(state.pid, 0);
    return state.pid === process.pid ? undefined : state;
  } catch {
    return undefined;
  }
}
