import { ConnectionError } from '../protocol/errors/index.js';
import { inTime, RedisConnection } from './redis-connection.js';
import { explainRedisProblem } from './redis-problems.js';
import { redisTargetOf } from './redis-target.js';

const KEY = 'perdure:preview:v1:probe';

/** Tries each command that the bus needs, and returns the URL's host. Throws with the cause and the remedy. */
export async function probeRedis(url: string): Promise<string> {
  const target = redisTargetOf({ url });
  const connection = new RedisConnection(target, { peers: [] }, () => {});
  try {
    await connection.open();
    const { commands, notices } = connection;
    await inTime(Promise.all([commands.xadd(KEY, '*', 'chunks', '[]'), commands.pexpire(KEY, 1_000)]));
    await inTime(
      Promise.all([commands.xrange(KEY, '(0-1', '+'), commands.publish(KEY, ''), notices.subscribe(KEY)]),
    );
    return target.label;
  } catch (error) {
    // The error is not kept as the cause, since that of a refused login holds the password.
    throw new ConnectionError(explainRedisProblem(target, error));
  } finally {
    connection.close();
  }
}
