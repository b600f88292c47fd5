import { once } from 'node:events';
import { type AddressInfo, createServer, type Server } from 'node:net';
import { DevServerError } from '../../protocol/errors/index.js';
import { describeError } from '../download/describe-error.js';
import type { DevServerOptions } from './options.js';

export const LOOPBACK = '127.0.0.1';

export interface Ports {
  grpc: number;
  ui?: number;
}

/**
 * Checks the ports that were asked for and picks free ones for the rest.
 * They are released on return, so another process can still take one before the server does.
 */
export async function choosePorts({ port, ui }: DevServerOptions): Promise<Ports> {
  const held: Server[] = [];
  const hold = async (option: string, wanted = 0): Promise<number> => {
    const listener = createServer((socket) => socket.destroy());
    try {
      await once(listener.listen({ host: LOOPBACK, port: wanted, exclusive: true }), 'listening');
    } catch (cause) {
      throw new DevServerError(
        (cause as NodeJS.ErrnoException).code === 'EADDRINUSE'
          ? `Port ${wanted} is already in use. Stop what listens there, or change the dev server's ${option} option.`
          : `Cannot listen on port ${wanted} (${describeError(cause)}). Change the dev server's ${option} option.`,
        { cause },
      );
    }
    held.push(listener);
    return (listener.address() as AddressInfo).port;
  };

  try {
    const fixedUi = typeof ui === 'number' ? await hold('ui', ui) : undefined;
    const grpc = await hold('port', port);
    return { grpc, ui: ui === true ? await hold('ui') : fixedUi };
  } finally {
    await Promise.all(held.map((listener) => once(listener.close(), 'close')));
  }
}

/**
 * Whether a failed server's output fits a port lost to another process. The CLI names a port that was
 * taken before its own check (in POSIX's or Windows's words), and only panics over one taken after it.
 */
export function suggestsLostPort(output: string): boolean {
  return /address already in use|only one usage of each socket address|^panic: /im.test(output);
}
