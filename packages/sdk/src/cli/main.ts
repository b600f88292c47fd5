import '../connection/protobuf-roots.js';
import { addBuild } from './commands/build.js';
import { addChat } from './commands/chat.js';
import { addDev } from './commands/dev.js';
import { addDoctor } from './commands/doctor.js';
import { addInit } from './commands/init.js';
import { addList } from './commands/list.js';
import { addRunRead } from './commands/run-read.js';
import { addRunReplay } from './commands/run-replay.js';
import { addRunStart } from './commands/run-start.js';
import { addRunSteer } from './commands/run-steer.js';
import { addService } from './commands/service.js';
import type { Io } from './program/cli.js';
import { runProgram } from './program/run-program.js';

/** Runs one command line, and returns its exit code. It never throws. */
export function main(args: string[], io: Io): Promise<number> {
  return runProgram(args, io, (program, cli) => {
    program.name('perdure').description('Develop and operate durable AI agents and workflows.');
    for (const add of [addInit, addDev, addDoctor, addList, addBuild, addChat]) add(program, cli);
    const run = program.command('run').description('Start, watch, steer and check runs');
    for (const add of [addRunStart, addRunRead, addRunSteer, addRunReplay]) add(run, cli);
    addService(program, cli);

    program.addHelpText(
      'after',
      `
Settings come from the environment, then .env, then perdure.config.json in this
folder or one above it. The exit code is 0 for success, 1 for a failure and 2 for
a wrong command line.`,
    );
  });
}
