import { type ChildProcess, spawn } from 'node:child_process';
import { mkdir } from 'node:fs/promises';
import type { Socket } from 'node:net';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { messageOf } from '@perdure/sdk/internal';
import { type Database, EvalDatabaseError, STATEMENT_TIMEOUT_MS } from '../database.js';
import { reachServer, type Request, type Response } from './wire.js';

const SERVER = fileURLToPath(new URL('../../../dist/database/embedded/server.js', import.meta.url));
const START_TIMEOUT_MS = 60_000;
const BROKEN: Response = { error: 'its process has ended' };

/** PGlite in a folder, which any number of this machine's processes may use at once. */
export function connectEmbedded(folder: string): Database {
  let connecting: Promise<Connection> | undefined;

  function connect(): Promise<Connection> {
    const forget = (): void => void (connecting = undefined);
    const connection = join(folder);
    connection.then(({ closed }) => closed.then(forget), forget);
    return connection;
  }

  return {
    async run(...statements) {
      const connection = await (connecting ??= connect());
      const response = await connection.ask(statements.map(({ text, values }) => ({ text, values })));
      if (response.error === undefined) return response.rows;
      throw new EvalDatabaseError(`The eval database in ${folder} failed: ${response.error}.`, response.code);
    },
    async close() {
      await connecting?.then(
        (connection) => connection.ask('leave'),
        () => {},
      );
    },
  };
}

async function join(folder: string): Promise<Connection> {
  const refuse = (why: string): never => {
    throw new EvalDatabaseError(`Cannot open the eval database in ${folder}: ${why}.`);
  };
  await mkdir(folder, { recursive: true, mode: 0o700 }).catch((error) => refuse(messageOf(error)));
  let server: ChildProcess | undefined;
  for (const deadline = Date.now() + START_TIMEOUT_MS; Date.now() < deadline; await sleep(30)) {
    const reached = await reachServer(folder);
    if (reached) {
      const connection = new Connection(reached.socket);
      const greeting = await connection.send(reached.token);
      if (greeting.error === undefined) return connection;
      reached.socket.destroy();
      if (greeting !== BROKEN) refuse(greeting.error);
    } else if (server?.exitCode) refuse('its process cannot start. Check that the folder is writable');
    else if (!server || server.exitCode === 0 || server.signalCode) {
      // Detached, since it may have other users when this process, or its terminal, ends.
      const env = { ...process.env, NODE_OPTIONS: undefined };
      server = spawn(process.execPath, [SERVER, folder], {
        detached: true,
        stdio: 'ignore',
        windowsHide: true,
        env,
      });
      server.on('error', () => {}).unref();
    }
  }
  return refuse('its process does not answer');
}

/** Keeps this process alive only while a response is due. */
class Connection {
  readonly closed: Promise<void>;
  readonly #waiting: ((response: Response) => void)[] = [];

  constructor(private readonly socket: Socket) {
    this.closed = new Promise((resolve) => socket.once('close', () => resolve()));
    void this.closed.then(() => this.#waiting.splice(0).forEach((settle) => settle(BROKEN)));
    socket.on('timeout', () => socket.destroy());
    createInterface({ input: socket })
      .on('error', () => {})
      .on('line', (line) => this.#receive(line));
  }

  ask(request: Request): Promise<Response> {
    return this.send(JSON.stringify(request));
  }

  async send(line: string): Promise<Response> {
    if (this.socket.destroyed) return BROKEN;
    this.socket.ref().setTimeout(STATEMENT_TIMEOUT_MS).write(`${line}\n`);
    return new Promise((settle) => this.#waiting.push(settle));
  }

  #receive(line: string): void {
    try {
      const response: Response = JSON.parse(line);
      this.#waiting.shift()!(response);
      if (this.#waiting.length === 0) this.socket.unref().setTimeout(0);
    } catch {
      // The server died in the middle of a line.
      this.socket.destroy();
    }
  }
}
