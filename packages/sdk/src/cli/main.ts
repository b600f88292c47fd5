import { Command, CommanderError } from 'commander';
import { toErrorRecord } from '../protocol/error-record.js';
import { SDK_VERSION } from '../worker/bundling/bundle-file.js';
import { Cli, type Io, UsageError } from './cli.js';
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
import { escapeText } from './terminal/escape.js';
import { styled } from './terminal/output.js';

const EXIT_FAILED = 1;
const EXIT_USAGE = 2;

/** Runs one command line, and gives its exit code. It never throws. */
export async function main(args: string[], io: Io): Promise<number> {
  const cli = new Cli(io);
  try {
    await createProgram(cli, args.includes('--json')).parseAsync(args, { from: 'user' });
    return cli.hasFailed ? EXIT_FAILED : 0;
  } catch (error) {
    if (error instanceof CommanderError) {
      if (error.exitCode === 0) return 0;
      if (args.includes('--json'))
        cli.err.json({ error: { name: 'UsageError', message: error.message.replace(/^error: /, '') } });
      return EXIT_USAGE;
    }
    const { name, message, stack = message } = toErrorRecord(error);
    if (cli.wantsJson) cli.err.json({ error: { name, message } });
    else cli.err.text(styled('red', 'error: '), io.env.PERDURE_DEBUG ? stack : message, '\n');
    return error instanceof UsageError ? EXIT_USAGE : EXIT_FAILED;
  } finally {
    await cli.close();
  }
}

function createProgram(cli: Cli, wantsJson: boolean): Command {
  const program = new Command('perdure')
    .description('Develop and operate durable AI agents and workflows.')
    .version(SDK_VERSION)
    .exitOverride()
    .showHelpAfterError('Add --help to see how it is used.')
    .configureOutput({
      writeOut: (text) => cli.io.stdout.write(text),
      writeErr: (text) => wantsJson || cli.io.stderr.write(escapeText(text)),
    })
    .hook('preAction', (_, command) => void (cli.wantsJson = command.opts().json === true));

  for (const add of [addInit, addDev, addDoctor, addList, addBuild, addChat]) add(program, cli);
  const run = program.command('run').description('Start, watch, steer and check runs');
  for (const add of [addRunStart, addRunRead, addRunSteer, addRunReplay]) add(run, cli);
  addService(program, cli);

  return program.addHelpText(
    'after',
    `
Settings come from the environment, then .env, then perdure.config.json in this
folder or one above it. The exit code is 0 for success, 1 for a failure and 2 for
a wrong command line.`,
  );
}
