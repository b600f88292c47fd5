import { fork } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { StreamableHTTPServerTransport } from '@modelcontextprotocol/sdk/server/streamableHttp.js';
import { expect, onTestFinished } from 'vitest';
import { createMcpServer } from '../fixtures/mcp-server.mjs';
import { fixture, ofType, tempDir } from './harness.js';

const EVERYTHING = createRequire(import.meta.url).resolve(
  '@modelcontextprotocol/server-everything/dist/index.js',
);

export const everythingOverStdio = { command: process.execPath, args: [EVERYTHING, 'stdio'] };

/** The reference server, as a process of its own on loopback. */
export async function startEverything(mode, cleanUp, port = 0) {
  const child = fork(EVERYTHING, [mode], {
    execArgv: ['--import', fixture('loopback-only.mjs').href],
    env: { PORT: String(port) },
    silent: true,
  });
  child.stdout.resume();
  child.stderr.resume();
  const exited = once(child, 'exit');
  const stop = async () => void (child.kill('SIGKILL'), await exited);
  cleanUp(stop);
  const [bound] = await once(child, 'message');
  expect(bound.address).toBe('127.0.0.1');
  return { url: `http://127.0.0.1:${bound.port}/${mode === 'sse' ? 'sse' : 'mcp'}`, port: bound.port, stop };
}

/** The small server, for the worker to start. `seen(type)` gives what it has logged. */
export function stdioShop(manner) {
  const path = join(tempDir(), 'log');
  writeFileSync(path, '');
  const entries = () =>
    readFileSync(path, 'utf8')
      .split('\n')
      .filter(Boolean)
      .map((line) => JSON.parse(line));
  const seen = (type) => ofType(entries(), type);
  return {
    config: {
      command: process.execPath,
      args: [fileURLToPath(fixture('mcp-stdio-server.mjs')), path, ...(manner ? [manner] : [])],
    },
    seen,
    running: () =>
      seen('start')
        .map(({ pid }) => pid)
        .filter(isRunning),
    async restart() {
      const { pid } = seen('start').at(-1);
      process.kill(pid, 'SIGKILL');
      await expect.poll(() => isRunning(pid)).toBe(false);
    },
  };
}

/** The small server over streamable HTTP. `intercept` may answer a request in its place. */
export async function httpShop({ intercept, ...options } = {}) {
  const entries = [];
  const sessions = new Map();
  const server = createServer(async (request, response) => {
    entries.push({ type: 'request', method: request.method, headers: request.headers });
    if (intercept?.(request, response)) return;
    const id = request.headers['mcp-session-id'];
    if (id && !sessions.has(id)) return void response.writeHead(404).end();
    const transport =
      sessions.get(id) ??
      new StreamableHTTPServerTransport({
        sessionIdGenerator: randomUUID,
        onsessioninitialized: (made) => void sessions.set(made, transport),
      });
    if (!id) await createMcpServer((entry) => entries.push(entry), options).connect(transport);
    await transport.handleRequest(request, response);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => new Promise((resolve) => server.close(resolve).closeAllConnections()));
  return {
    config: { url: `http://127.0.0.1:${server.address().port}/mcp` },
    seen: (type) => ofType(entries, type),
    restart: async () => sessions.clear(),
  };
}

function isRunning(pid) {
  try {
    return process.kill(pid, 0);
  } catch {
    return false;
  }
}
