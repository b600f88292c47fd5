// What every contender's process shares. Contenders are plain JavaScript, so that no loader counts in their start.
import { randomBytes } from 'node:crypto';

/** `{ address, taskQueue, baseURL, databaseUrl, bundlePath }`, and the options of the roster's entry. */
export const settings = JSON.parse(process.argv[2]);

let toolCalls = 0;

/** The one tool. Its result names its step, so that the provider can tell that it is the right one. */
export async function lookUp({ step, bytes }) {
  toolCalls++;
  return `${step}:${randomBytes(bytes).toString('base64')}`.slice(0, bytes);
}

/**
 * Takes the benchmark's orders until it disconnects.
 * `run(id, prompt)` gives the final text. `watch(id, prompt, viewers)` calls each viewer with every delta.
 */
export function serve({ run, watch, close }) {
  const orders = {
    async run({ jobs, atOnce }) {
      const waiting = jobs.values();
      const replies = {};
      const before = { toolCalls, cpu: process.cpuUsage(), at: performance.now() };
      const lane = async () => {
        for (const job of waiting) replies[job.id] = await run(job.id, JSON.stringify(job));
      };
      await Promise.all(Array.from({ length: atOnce }, lane));
      const { user, system } = process.cpuUsage(before.cpu);
      return {
        replies,
        elapsedMs: performance.now() - before.at,
        cpuMs: (user + system) / 1_000,
        toolCalls: toolCalls - before.toolCalls,
      };
    },

    /** Each token is the time of its writing, on the monotonic clock that all processes share. */
    async watch({ job, viewers }) {
      const delaysMs = Array.from({ length: viewers }, () => []);
      const viewer = (delays) => (delta) => {
        const now = process.hrtime.bigint();
        for (const token of delta.match(/\d+/g) ?? []) delays.push(Number(now - BigInt(token)) / 1e6);
      };
      await watch(job.id, JSON.stringify(job), delaysMs.map(viewer));
      return delaysMs;
    },
  };

  process.on('message', ({ order, ...details }) =>
    orders[order](details).then(
      (value) => process.send({ value }),
      (error) => process.send({ error: [error, error.cause].filter(Boolean).join(': ') }),
    ),
  );
  process.on('disconnect', async () => {
    await close?.();
    process.exit();
  });
  process.send({ value: 'ready' });
}
