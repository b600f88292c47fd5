import { type Io, runProgram } from '@perdure/sdk/internal/cli';
import { addDataset } from './dataset-commands.js';
import { addExperiments } from './experiment-commands.js';
import { addRuns } from './run-commands.js';

/** Runs one command line, and returns its exit code. It never throws. */
export function main(args: string[], io: Io): Promise<number> {
  return runProgram(args, io, (program, cli) => {
    program.name('perdure-eval').description('Turn runs into datasets, and replay them against a change.');
    for (const add of [addRuns, addDataset, addExperiments]) add(program, cli);
    program.addHelpText(
      'after',
      `
The database is PERDURE_EVAL_DB_URL, or else the embedded one in the project's
.perdure/eval. The exit code is 0 for success, 1 for a failure or a missed
threshold, and 2 for a wrong command line.`,
    );
  });
}
