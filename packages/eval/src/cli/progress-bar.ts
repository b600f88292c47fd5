import type { Cli } from '@perdure/sdk/internal/cli';
import type { Progress } from '../experiments/experiment.js';

const WIDTH = 30;

/** Redraws one line on a terminal. Elsewhere, such as in a CI log, it prints a line for each tenth. */
export function progressBar({ io: { stderr }, wantsJson }: Cli): {
  update(progress: Progress): void;
  end(): void;
} {
  let drawnAt = 0;
  let drawnTenth = -1;
  return {
    update({ finished, total, costUsd }) {
      const tenth = Math.floor((10 * finished) / total);
      if (tenth === drawnTenth && (!stderr.isTTY || Date.now() - drawnAt < 100)) return;
      if (wantsJson && !stderr.isTTY) return;
      [drawnAt, drawnTenth] = [Date.now(), tenth];
      const bar = '█'.repeat(Math.floor((WIDTH * finished) / total)).padEnd(WIDTH, '░');
      const line = `${bar} ${finished}/${total} runs${costUsd > 0 ? `, $${costUsd.toFixed(4)}` : ''}`;
      stderr.write(stderr.isTTY ? `\r${line}\x1B[K` : `${line}\n`);
    },
    end() {
      if (stderr.isTTY && drawnAt > 0) stderr.write('\n');
    },
  };
}
