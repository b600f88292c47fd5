import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdir, mkdtemp, readdir, readFile, readlink, rm, writeFile } from 'node:fs/promises';
import { type AddressInfo, createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { promisify } from 'node:util';
import { Client, Connection } from '@temporalio/client';
import { afterAll, afterEach, beforeAll, beforeEach, describe, expect, it, onTestFinished, vi } from 'vitest';
import { DevServerError } from '../../src/protocol/errors/index.js';
import { launch } from '../../src/testing/dev-server/launch.js';
import {
  type DevServer,
  type DevServerOptions,
  startDevServer,
} from '../../src/testing/dev-server/start-dev-server.js';
import { findBinary } from '../../src/testing/download/find-binary.js';
import { defaultSources } from '../../src/testing/download/sources.js';
import { freePort } from '../support/ports.js';

vi.setConfig({ testTimeout: 60_000, hookTimeout: 300_000 });

const run = promisify(execFile);
const posix = process.platform !== 'win32';
const linux = process.platform === 'linux';
const PATIENCE = { timeout: 20_000 };

let temporal: string;
let folder: string;

beforeAll(async () => {
  // The preferred source alone, so that a broken one fails here instead of being covered by the next.
  const sources = defaultSources(process.env).slice(0, 1);
  temporal = await findBinary({ env: process.env, sources, log: console.error });
});
beforeEach(async () => {
  folder = await mkdtemp(join(tmpdir(), 'perdure-dev-server-'));
  // These hooks run in reverse and after `afterEach`, so the servers that write here have stopped by then.
  onTestFinished(() => rm(folder, { recursive: true, force: true }));
  vi.stubEnv('PERDURE_TEMPORAL_BIN', temporal);
});
afterEach(() => void vi.unstubAllEnvs());

async function start(options?: DevServerOptions) {
  const server = await startDevServer(options);
  onTestFinished(() => server.close());
  return server;
}

/** A client that does not retry, so that a server which is not quite ready fails the test. */
function clientOf({ address, namespace }: Pick<DevServer, 'address' | 'namespace'>) {
  const connection = Connection.lazy({ address, interceptors: [] });
  onTestFinished(() => connection.close());
  return new Client({ connection, namespace });
}

const startRun = (client: Client, args: unknown[] = []) =>
  client.workflow.start('idle', { workflowId: 'run', taskQueue: 'nobody', args });

const portOf = ({ address }: DevServer) => Number(address.split(':')[1]);

async function listen(port = 0) {
  const listener = createServer();
  await once(listener.listen(port, '127.0.0.1'), 'listening');
  onTestFinished(() => new Promise<void>((resolve) => listener.close(() => resolve())));
  return { port: (listener.address() as AddressInfo).port };
}

/** A zombie counts as gone: in a container, nothing may be there to reap an orphan. */
async function isRunning(pid: number) {
  try {
    process.kill(pid, 0);
    return !linux || !/\) Z /.test(await readFile(`/proc/${pid}/stat`, 'utf8'));
  } catch {
    return false;
  }
}

async function childrenOf(pid: number) {
  const pids = await readFile(`/proc/${pid}/task/${pid}/children`, 'utf8');
  return pids.split(' ').filter(Boolean).map(Number);
}

/** Makes a shell script the CLI. `$REAL` is the real one, and `$DIR` the test's folder. */
async function useScript(body: string) {
  const path = join(folder, 'temporal');
  await writeFile(path, `#!/bin/sh\nREAL='${temporal}'\nDIR='${folder}'\n${body}\n`, { mode: 0o755 });
  vi.stubEnv('PERDURE_TEMPORAL_BIN', path);
  return path;
}

const readNote = (name: string) => readFile(join(folder, name), 'utf8');

describe('a dev server', () => {
  it('accepts work at once, and holds no run of its own', async () => {
    const server = await start();
    const client = clientOf(server);
    await startRun(client);

    expect(server).toMatchObject({
      address: expect.stringMatching(/^127\.0\.0\.1:\d+$/),
      namespace: 'default',
    });
    expect(server.uiUrl).toBeUndefined();
    await expect.poll(async () => (await client.workflow.count()).count, PATIENCE).toBe(1);
  });

  it('runs beside others that start at the same moment', async () => {
    const servers = await Promise.all([start(), start(), start()]);
    const runs = await Promise.all(servers.map((server) => startRun(clientOf(server))));

    expect(new Set(runs.map((handle) => handle.firstExecutionRunId)).size).toBe(3);
  });

  it('serves a working Web UI on the port asked for, with its news feed off', async () => {
    const port = await freePort();
    const { uiUrl } = await start({ ui: port });

    expect(uiUrl).toBe(`http://127.0.0.1:${port}`);
    expect((await fetch(`${uiUrl}/api/v1/namespaces`)).status).toBe(200);
    expect(await (await fetch(`${uiUrl}/api/v1/settings`)).json()).toMatchObject({ DisableNewsFetch: true });
  });

  it.runIf(linux)('listens on loopback only', async () => {
    const { pid } = await start({ ui: true });
    const descriptors = await readdir(`/proc/${pid}/fd`);
    const links = await Promise.all(
      descriptors.map((fd) => readlink(`/proc/${pid}/fd/${fd}`).catch(() => '')),
    );
    const tables = await Promise.all(
      ['tcp', 'tcp6'].map((name) => readFile(`/proc/net/${name}`, 'utf8').catch(() => '')),
    );
    const [LISTEN, LOOPBACK] = ['0A', '0100007F'];

    const hosts = tables
      .flatMap((table) => table.split('\n'))
      .map((row) => row.trim().split(/\s+/))
      .filter((row) => row[3] === LISTEN && links.includes(`socket:[${row[9]}]`))
      .map((row) => row[1]!.split(':')[0]);
    expect(new Set(hosts)).toEqual(new Set([LOOPBACK]));
  });

  it('applies dynamicConfig', async () => {
    const server = await start({
      dynamicConfig: { 'limit.blobSize.warn': 100, 'limit.blobSize.error': 100 },
    });

    await expect(startRun(clientOf(server), ['x'.repeat(200)])).rejects.toMatchObject({
      cause: { details: expect.stringContaining('exceeds') },
    });
  });

  it('keeps its runs in dbFile across a restart on the same port', async () => {
    const dbFile = join(folder, 'new folder', 'state.db');
    const first = await start({ dbFile, port: await freePort() });
    const { firstExecutionRunId } = await startRun(clientOf(first));
    await first.close();
    expect(await readdir(join(folder, 'new folder'))).toEqual(['state.db']);

    const second = await start({ dbFile, port: portOf(first) });
    const handle = clientOf(second).workflow.getHandle('run');
    // gRPC shares the first client's connection to this address, which has to notice the restart.
    await expect.poll(async () => (await handle.describe()).runId, PATIENCE).toBe(firstExecutionRunId);
  });

  it('logs when it stops by itself, and can still be closed', async () => {
    const log = vi.fn<(message: string) => void>();
    const server = await start({ log });
    process.kill(server.pid, 'SIGKILL');

    await expect
      .poll(() => log.mock.calls.join(), PATIENCE)
      .toMatch(/dev server (was ended|exited).*last output/);
    await expect(server.close()).resolves.toBeUndefined();
  });

  it.runIf(posix)('starts with a CLI too old to know the news flag', async () => {
    await useScript(`case "$*" in *--help*) exit 0;; *news*) exit 1;; esac; exec "$REAL" "$@"`);
    const { uiUrl } = await start({ ui: true });

    expect((await fetch(uiUrl!)).status).toBe(200);
  });
});

describe('close', () => {
  it('ends the server quietly, frees its port, leaves no temporary file, and can be repeated', async () => {
    vi.stubEnv('TMPDIR', folder);
    const log = vi.fn<(message: string) => void>();
    const server = await start({ log, port: await freePort() });
    await Promise.all([server.close(), server.close()]);
    await server.close();

    expect(await isRunning(server.pid)).toBe(false);
    expect((await listen(portOf(server))).port).toBe(portOf(server));
    expect(await readdir(folder)).toEqual([]);
    expect(log).not.toHaveBeenCalled();
  });

  it('is what disposing does', async () => {
    const server = await start();
    await server[Symbol.asyncDispose]();

    expect(await isRunning(server.pid)).toBe(false);
  });

  it.runIf(linux)('leaves no child process', async () => {
    const before = await childrenOf(process.pid);
    await (await start()).close();

    expect(await childrenOf(process.pid)).toEqual(before);
  });

  it.runIf(posix)('kills a server that does not stop when asked', async () => {
    const server = await start({ dbFile: join(folder, 'state.db') });
    process.kill(server.pid, 'SIGSTOP');
    await server.close();

    expect(await isRunning(server.pid)).toBe(false);
  });

  it.runIf(posix)('ends a server that runs behind a wrapper script', async () => {
    await useScript(`"$REAL" "$@" & echo $! > "$DIR/pid"; wait`);
    await (await start()).close();

    await expect.poll(async () => isRunning(Number(await readNote('pid'))), PATIENCE).toBe(false);
  });
});

describe('a failed start', () => {
  it.each<[DevServerOptions, string]>([
    [{ port: 70_000 }, 'port option cannot be 70000'],
    [{ port: Number.NaN }, 'port option cannot be NaN'],
    [{ ui: 1.5 }, 'ui option cannot be 1.5'],
    [{ port: 7233, ui: 7233 }, 'The server itself uses that port'],
    [{ dbFile: '' }, "dbFile option cannot be ''"],
    [{ dynamicConfig: { limit: Infinity } }, 'dynamicConfig["limit"] option cannot be Infinity'],
  ])('names the bad option in %o', async (options, problem) => {
    await expect(start(options)).rejects.toThrow(problem);
  });

  it.each(['port', 'ui'])('names a taken %s', async (option) => {
    const { port } = await listen();
    const error = await start({ [option]: port }).catch((thrown) => thrown);

    expect(error).toBeInstanceOf(DevServerError);
    expect(error.message).toMatch(new RegExp(`^Port ${port} is already in use.* ${option} option`));
  });

  it('gives a port to only one of two servers that ask for it together', async () => {
    const port = await freePort();
    const results = await Promise.allSettled([start({ port }), start({ port })]);

    expect(
      results.filter((result) => result.status === 'rejected').map(({ reason }) => reason.message),
    ).toEqual([expect.stringContaining(`Port ${port} is already in use`)]);
  });

  it("shows the server's last output", async () => {
    const dbFile = join(folder, 'state.db');
    await writeFile(dbFile, 'not SQLite '.repeat(100));
    const error = await start({ dbFile }).catch((thrown) => thrown);

    expect(error).toBeInstanceOf(DevServerError);
    expect(error.message).toMatch(/exited with code \d before it was ready.*not a database/s);
  });

  it('names a dbFile whose folder cannot be made', async () => {
    await writeFile(join(folder, 'file'), '');
    await expect(start({ dbFile: join(folder, 'file', 'state.db') })).rejects.toThrow(
      'Cannot create the folder',
    );
  });

  it.runIf(linux)('names a CLI that cannot be run, and leaves no child process', async () => {
    const before = await childrenOf(process.pid);
    await writeFile(await useScript(''), '#!/no/such/interpreter\n');

    await expect(start()).rejects.toThrow(/^Cannot run .*PERDURE_TEMPORAL_BIN/);
    expect(await childrenOf(process.pid)).toEqual(before);
  });

  it.runIf(posix)('is tried again when another process won the free port', async () => {
    const { port } = await listen();
    await useScript(
      `[ -e "$DIR/lost" ] && exec "$REAL" "$@"; echo yes > "$DIR/lost"; exec "$REAL" "$@" --port ${port}`,
    );

    expect((await startRun(clientOf(await start()))).workflowId).toBe('run');
    expect(await readNote('lost')).toBe('yes\n');
  });

  it.runIf(posix)('is given up after five lost ports', async () => {
    await useScript(`printf x >> "$DIR/tries"; echo 'bind: address already in use' >&2; exit 1`);

    await expect(start()).rejects.toThrow('bind: address already in use');
    expect(await readNote('tries')).toBe('xxxxx');
  });

  it.runIf(posix)(
    "is tried again after a panic, and shows the panic's reason without its stack",
    async () => {
      await useScript(
        `printf x >> "$DIR/tries"; echo 'panic: no luck'; echo 'goroutine 1 [running]:'; seq 99; exit 2`,
      );

      await expect(start()).rejects.toThrow('Its last output:\n  panic: no luck\nFix');
      expect(await readNote('tries')).toBe('xxxxx');
    },
  );

  it.runIf(posix)('ends a server that never gets ready', async () => {
    const script = await useScript('echo "pid $$"; exec tail -f /dev/null');
    const error = await launch(script, {}, 2000).catch((thrown) => thrown);

    expect(error.message).toMatch(/was not ready after 2 s.*pid \d+/s);
    expect(await isRunning(Number(/pid (\d+)/.exec(error.message)![1]))).toBe(false);
  });
});

describe.runIf(posix)('the host process', () => {
  let compiled: string;

  // Plain Node cannot load the sources. Under node_modules, the compiled ones find their dependencies.
  beforeAll(async () => {
    const sdk = fileURLToPath(new URL('../..', import.meta.url));
    await mkdir(join(sdk, 'node_modules', '.cache'), { recursive: true });
    compiled = await mkdtemp(join(sdk, 'node_modules', '.cache', 'dev-server-'));
    await writeFile(join(compiled, 'package.json'), '{ "type": "module" }');
    const tsc = 'tsc --ignoreConfig --noCheck --module nodenext --target es2023 --rootDir src'.split(' ');
    const entry = join(sdk, 'src/testing/dev-server/start-dev-server.ts');
    await run('npx', ['--no', '--', ...tsc, '--outDir', compiled, entry], { cwd: sdk });
  });
  afterAll(() => rm(compiled, { recursive: true, force: true }));

  /** Runs a program that starts a server, runs `code`, and stays up until its stdin ends. */
  async function startHost(code = '') {
    const entry = pathToFileURL(join(compiled, 'testing', 'dev-server', 'start-dev-server.js'));
    const program = `
      import { startDevServer } from '${entry.href}';
      const server = await startDevServer();
      process.stdin.resume();
      ${code};
      console.log(JSON.stringify(server));`;
    const host = spawn(process.execPath, ['--input-type=module', '--eval', program], {
      detached: true,
      stdio: ['pipe', 'pipe', 'ignore'],
    });
    onTestFinished(() => void host.kill('SIGKILL'));
    const exited = once(host, 'exit');
    const lines = createInterface(host.stdout)[Symbol.asyncIterator]();
    const server: DevServer = JSON.parse((await lines.next()).value);
    const children = linux ? await childrenOf(host.pid!) : [server.pid];
    expect(children).toContain(server.pid);

    return {
      server,
      lines,
      exited,
      endInput: () => host.stdin.end(),
      signalGroup: (signal: NodeJS.Signals) => process.kill(-host.pid!, signal),
      leftAnything: async () => (await Promise.all(children.map(isRunning))).includes(true),
    };
  }

  it.each([
    ['runs out of work', '', 0],
    ['calls process.exit', "process.stdin.on('end', () => process.exit(7))", 7],
    ['throws', "process.stdin.on('end', () => { throw new Error('crash') })", 1],
    ['awaits close last', "process.stdin.on('end', () => server.close().then(() => process.exit(8)))", 8],
  ])('takes the server along when it %s', async (_how, code, exitCode) => {
    const host = await startHost(code);
    host.endInput();

    expect(await host.exited).toEqual([exitCode, null]);
    await expect.poll(host.leftAnything, PATIENCE).toBe(false);
  });

  it.each(['SIGINT', 'SIGTERM', 'SIGKILL'] as const)(
    'still dies of %s, and takes the server along',
    async (signal) => {
      const host = await startHost();
      host.signalGroup(signal);

      expect(await host.exited).toEqual([null, signal]);
      await expect.poll(host.leftAnything, PATIENCE).toBe(false);
    },
  );

  it('keeps its server through a Ctrl-C that it handles', async () => {
    const host = await startHost("process.on('SIGINT', () => console.log('handled'))");
    host.signalGroup('SIGINT');

    expect((await host.lines.next()).value).toBe('handled');
    expect((await startRun(clientOf(host.server))).workflowId).toBe('run');
  });
});
