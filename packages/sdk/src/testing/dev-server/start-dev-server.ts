import { mkdir } from 'node:fs/promises';
import { dirname, resolve } from 'node:path';
import { DevServerError } from '../../protocol/errors/index.js';
import { describeError } from '../download/describe-error.js';
import { findBinary } from '../download/find-binary.js';
import { defaultSources } from '../download/sources.js';
import { lastOutput, launch } from './launch.js';
import { checkOptions, type DevServerOptions } from './options.js';
import { LOOPBACK } from './ports.js';
import { NAMESPACE } from './readiness.js';

export type { DevServerOptions };

export interface DevServer extends AsyncDisposable {
  /** `127.0.0.1:<port>`, for the `address` setting of a client or worker. */
  address: string;
  namespace: string;
  /** Set when the `ui` option is. */
  uiUrl?: string;
  /** The server's process, for a test that kills it. */
  pid: number;
  /** Resolves once the server is gone and its ports are free. Safe to call again; never rejects. */
  close(): Promise<void>;
}

const DB_FILE_GRACE_MS = 10_000;

/**
 * Starts a Temporal dev server on loopback, and resolves once its namespace accepts work.
 *
 * The Temporal CLI is taken from `PERDURE_TEMPORAL_BIN`, else `PATH`, else the cache, else downloaded
 * into the cache. The server does not keep this process alive, and ends with it however it ends.
 *
 * @throws DevServerError for a bad option, a taken port, no CLI to be had, or a server that does not start.
 */
export async function startDevServer(options: DevServerOptions = {}): Promise<DevServer> {
  checkOptions(options);
  const log = options.log ?? ((message) => void process.stderr.write(`${message}\n`));
  const dbFile = options.dbFile === undefined ? undefined : await prepareDbFile(options.dbFile);
  const binary = await findBinary({ env: process.env, sources: defaultSources(process.env), log });
  const { server, ports } = await launch(binary, { ...options, dbFile });

  let closing: Promise<void> | undefined;
  // An orderly stop takes seconds, and a server whose state is in memory has nothing to save.
  const close = () => (closing ??= server.stop(dbFile === undefined ? 0 : DB_FILE_GRACE_MS));
  void server.ended.then((how) => {
    if (!closing) log(`The Temporal dev server ${how}. ${lastOutput(server)}`);
  });

  return {
    address: `${LOOPBACK}:${ports.grpc}`,
    namespace: NAMESPACE,
    ...(ports.ui !== undefined && { uiUrl: `http://${LOOPBACK}:${ports.ui}` }),
    pid: server.pid,
    close,
    [Symbol.asyncDispose]: close,
  };
}

async function prepareDbFile(path: string): Promise<string> {
  const file = resolve(path);
  await mkdir(dirname(file), { recursive: true }).catch((cause: unknown) => {
    throw new DevServerError(
      `Cannot create the folder of ${file}: ${describeError(cause)}. Give a dbFile in a writable folder.`,
      { cause },
    );
  });
  return file;
}
