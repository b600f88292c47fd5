import { getRandomStream, type WorkflowRandomStream } from '@temporalio/workflow';
import { digest } from '../../protocol/util/digest.js';

const sandbox = globalThis as unknown as {
  AsyncLocalStorage: new () => object;
  __TEMPORAL_ACTIVATOR__?: { currentRandomStorage?: object };
};

/**
 * Temporal would make one for each run. Before Node 24, every promise of the sandbox gets a field for each
 * such storage, so a worker's time and memory would grow with the square of its cached runs.
 */
const sharedStorage = new sandbox.AsyncLocalStorage();

/** Call it as a run starts, before any interceptor runs. A bundle that is only inspected has no run. */
export function shareRandomStorage(): void {
  const activator = sandbox['__TEMPORAL_ACTIVATOR__'];
  if (activator) activator.currentRandomStorage ??= sharedStorage;
}

/**
 * Runs code whose `Math.random()` follows the seed. Temporal's own seed differs in each execution,
 * and a retry must draw the numbers of the failed try to find its steps again.
 */
export function withSeededRandom<Result>(seed: string, code: () => Result): Result {
  const stream: WorkflowRandomStream = Object.create(getRandomStream('perdure.user'));
  stream.random = generator(seed);
  return stream.with(code);
}

/** A seed that the same text always gives. */
export function seedOf(text: string): string {
  const words = (digest(`a${text}`) + digest(`b${text}`)).match(/.{7}/g)!;
  return words.map((word) => Number.parseInt(word, 36).toString(16).padStart(8, '0')).join('');
}

/** A Marsaglia xorshift generator whose 128 bits of state are those of the seed, a UUID. */
function generator(seed: string): () => number {
  const words = seed.replaceAll('-', '').match(/.{8}/g)!;
  let [x, y, z, w] = words.map((word) => Number.parseInt(word, 16)) as [number, number, number, number];
  return () => {
    const mixed = x ^ (x << 11);
    [x, y, z, w] = [y, z, w, w ^ (w >>> 19) ^ mixed ^ (mixed >>> 8)];
    return (w >>> 0) / 2 ** 32;
  };
}
