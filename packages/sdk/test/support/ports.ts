import { randomInt } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:net';

const RANGE = 1_000;

/** Below the ports that the system hands out, and apart from those of the test files that run beside this one. */
const FIRST = 10_000 + (Number(process.env.VITEST_POOL_ID ?? 0) % 20) * RANGE;
let next = randomInt(RANGE);

/** A port that stays free until its server starts, and while that is down. */
export async function freePort() {
  for (let tries = 0; tries < RANGE; tries++) {
    const port = FIRST + (next++ % RANGE);
    const server = createServer();
    try {
      await once(server.listen(port, '127.0.0.1'), 'listening');
      await once(server.close(), 'close');
      return port;
    } catch {
      // It is taken.
    }
  }
  throw new Error(`No port is free from ${FIRST} on.`);
}
