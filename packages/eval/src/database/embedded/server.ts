// The process that holds an embedded database. It is started with the folder as its argument.
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { readFile, rename, rm, writeFile } from 'node:fs/promises';
import { type AddressInfo, createServer, type Socket } from 'node:net';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import type { PGlite } from '@electric-sql/pglite';
import { lock } from 'proper-lockfile';
import {
  addressFile,
  type ServerAddress,
  identityOf,
  reachServer,
  type Request,
  type Response,
} from './wire.js';

/** How long it waits for its first user, and a connection for its token. */
const IDLE_TIMEOUT_MS = 10_000;

const folder = process.argv[2]!;
const token = randomBytes(24).toString('hex');
const users = new Set<Socket>();
let database: Promise<PGlite> | undefined;
let isClosing = false;

/** Listening is what holds the folder, since the system ends that with the process, however it ends. */
async function claim(): Promise<boolean> {
  const release = await lock(folder, {
    lockfilePath: join(folder, 'claim.lock'),
    retries: { retries: 60, maxTimeout: 250, minTimeout: 20 },
  });
  try {
    if (await reachServer(folder)) return false;
    const server = createServer({ noDelay: true }, (socket) => void serve(socket)).listen(0, '127.0.0.1');
    await once(server, 'listening');
    const address: ServerAddress = {
      pid: process.pid,
      port: (server.address() as AddressInfo).port,
      token,
      identity: await identityOf(folder),
    };
    await writeFile(addressFile(folder), JSON.stringify(address), { mode: 0o600 });
    return true;
  } finally {
    await release();
  }
}

/** PGlite writes by path. If the folder was deleted or replaced, one more write could damage another server's. */
async function exitIfDisplaced(): Promise<void> {
  const address = await readFile(addressFile(folder), 'utf8').catch(() => '');
  if (!address.includes(token)) process.exit(0);
}

async function open(): Promise<PGlite> {
  const { PGlite } = await import('@electric-sql/pglite');
  const data = join(folder, 'data');
  if (!existsSync(data)) {
    // Made aside, so that a crash leaves no half-made database.
    const draft = `${data}.tmp`;
    await rm(draft, { recursive: true, force: true });
    await (await PGlite.create(draft)).close();
    await rename(draft, data);
  }
  return PGlite.create(data);
}

async function serve(socket: Socket): Promise<void> {
  socket.on('error', () => {}).setTimeout(IDLE_TIMEOUT_MS, () => socket.destroy());
  const lines = createInterface({ input: socket }).on('error', () => {});
  socket.once('close', () => lines.close());
  try {
    for await (const line of lines) {
      const isUser = users.has(socket);
      // A user that comes while it closes is turned away, and starts the next server.
      if (!isUser && (line !== token || isClosing)) break;
      users.add(socket.setTimeout(0));
      const request: Request = isUser ? JSON.parse(line) : [];
      if (request === 'leave') break;
      socket.write(`${JSON.stringify(await respond(request))}\n`);
    }
  } catch {
    // The connection broke.
  }
  if (users.delete(socket) && users.size === 0) await close();
  socket.destroy();
}

async function respond(statements: Exclude<Request, 'leave'>): Promise<Response> {
  await exitIfDisplaced();
  try {
    return await (
      await (database ??= open())
    ).transaction(async (transaction) => {
      let rows: object[] = [];
      for (const { text, values } of statements)
        ({ rows } = await transaction.query<object>(text, [...values]));
      return { rows };
    });
  } catch (error) {
    const { message = String(error), severity, code } = (error ?? {}) as Partial<Record<string, string>>;
    return { error: message, code: severity && code };
  }
}

async function close(): Promise<void> {
  if (isClosing) return;
  isClosing = true;
  await exitIfDisplaced();
  await database?.then((opened) => opened.close()).catch(() => {});
  await rm(addressFile(folder), { force: true });
  process.exit(0);
}

if (!(await claim())) process.exit(0);
process.once('SIGTERM', close);
setTimeout(() => users.size === 0 && close(), IDLE_TIMEOUT_MS);
