// PGlite serves one process. So one process of its own holds the folder, and all others talk to that one
// over loopback, in lines of JSON. It starts when it is needed, and ends when its last user has left.
import { once } from 'node:events';
import { readFile, stat } from 'node:fs/promises';
import { connect, type Socket } from 'node:net';
import { join } from 'node:path';
import type { Row } from '../database.js';

/** What the server leaves in a file that only its user may read. */
export interface ServerAddress {
  pid: number;
  port: number;
  token: string;
  /** As `identityOf` gives it. A copy of the folder has this file too, and needs a server of its own. */
  identity: string;
}

/** After the token, which is a connection's first line. On `leave`, the server ends the connection. */
export type Request = { text: string; values: readonly unknown[] }[] | 'leave';

/** The server responds to the token once the database is open, and then to each request in order. */
export type Response = { rows: Row[]; error?: undefined } | { error: string; code?: string };

export const addressFile = (folder: string): string => join(folder, 'host.json');

export async function identityOf(folder: string): Promise<string> {
  const { dev, ino } = await stat(folder, { bigint: true });
  return `${dev}:${ino}`;
}

/** A connection to the folder's server, if it is alive. A server that was killed leaves its file behind. */
export async function reachServer(folder: string): Promise<{ socket: Socket; token: string } | undefined> {
  try {
    const { pid, port, token, identity }: ServerAddress = JSON.parse(
      await readFile(addressFile(folder), 'utf8'),
    );
    if (identity !== (await identityOf(folder))) return undefined;
    process.kill(pid, 0);
    const socket = connect({ host: '127.0.0.1', port, noDelay: true }).on('error', () => {});
    await once(socket, 'connect');
    return { socket, token };
  } catch {
    return undefined;
  }
}
