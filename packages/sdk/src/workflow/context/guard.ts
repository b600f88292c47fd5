import type { Run } from '../run/run.js';

/** Wraps a function of `ctx`. What it gives fits any signature, which `ctx`'s own types then narrow. */
export type Guard = (call: (...args: never[]) => Promise<unknown>) => (...args: unknown[]) => Promise<never>;

/** Code that outlives its run, or a start-over, gets no result, since an error there would have nobody to catch it. */
export function guardOf(run: Run): Guard {
  const { generation } = run.journal;
  const isOver = (): boolean => run.lifecycle.isClosing || run.journal.generation !== generation;
  return (call) =>
    (...args) => {
      const settled = new Promise<never>((resolve, reject) => {
        if (isOver()) return;
        call(...(args as never[])).then(
          (value) => isOver() || resolve(value as never),
          (error) => isOver() || reject(error),
        );
      });
      // A step that is awaited later, or never, must not block the run as an unhandled rejection.
      settled.catch(() => {});
      return settled;
    };
}
