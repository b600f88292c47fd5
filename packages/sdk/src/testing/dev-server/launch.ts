import { DevServerError } from '../../protocol/errors/index.js';
import { describeError } from '../download/describe-error.js';
import { serverCommand } from './command.js';
import type { DevServerOptions } from './options.js';
import { choosePorts, type Ports, suggestsLostPort } from './ports.js';
import { waitUntilReady } from './readiness.js';
import { type ServerProcess, spawnServer } from './server-process.js';

const MAX_LAUNCHES = 5;
const READY_TIMEOUT_MS = 60_000;
const SHOWN_LINES = 20;
const REPLACE_BINARY = 'set PERDURE_TEMPORAL_BIN to a working Temporal CLI';

/**
 * Runs `binary` as a dev server and waits until it is ready. Starts again if it loses a port to another
 * process, which can happen to the ports that it picks for itself too. A throw leaves nothing running.
 */
export async function launch(
  binary: string,
  options: DevServerOptions,
  readyTimeoutMs = READY_TIMEOUT_MS,
): Promise<{ server: ServerProcess; ports: Ports }> {
  for (let launches = 1; ; launches++) {
    const ports = await choosePorts(options);
    const server = await spawnServer(await serverCommand(binary, ports, options)).catch((cause: unknown) => {
      throw new DevServerError(
        `Cannot run ${binary}: ${describeError(cause)}. Make it executable, or ${REPLACE_BINARY}.`,
        { cause },
      );
    });

    let ending: string | undefined;
    const waiting = new AbortController();
    const timer = setTimeout(() => waiting.abort(), readyTimeoutMs);
    void server.ended.then((how) => {
      ending = how;
      waiting.abort();
    });

    try {
      await waitUntilReady(server, ports, waiting.signal);
      return { server, ports };
    } catch (cause) {
      const problem = ending
        ? `${ending} before it was ready`
        : `was not ready after ${readyTimeoutMs / 1000} s: ${describeError(cause)}`;
      await server.stop(0);
      if (launches < MAX_LAUNCHES && suggestsLostPort(server.output())) continue;
      throw new DevServerError(
        `The Temporal dev server (${binary}) ${problem}. ${lastOutput(server)}\n` +
          `Fix what it reports, or ${REPLACE_BINARY}.`,
        { cause },
      );
    } finally {
      clearTimeout(timer);
    }
  }
}

/** The end of a server's output, worded to follow a sentence about what went wrong. */
export function lastOutput(server: ServerProcess): string {
  const lines = server
    .output()
    // A Go stack trace would push the reason for it out of view.
    .replace(/^goroutine \d+ .*/ms, '')
    .split(/\r?\n/)
    .filter((line) => line.trim());
  if (lines.length === 0) return 'It printed nothing.';
  return ['Its last output:', ...lines.slice(-SHOWN_LINES)].join('\n  ');
}
