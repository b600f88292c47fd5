import { Command, CommanderError } from 'commander';
import { toErrorRecord } from '../../protocol/stored/error-record.js';
import { SDK_VERSION } from '../../worker/bundling/bundle-file.js';
import { escapeText } from '../terminal/escape.js';
import { styled } from '../terminal/output.js';
import { Cli, type Io, UsageError } from './cli.js';

const EXIT_FAILED = 1;
const EXIT_USAGE = 2;

/** Runs one command line of the program that `describe` sets up, and returns its exit code. It never throws. */
export async function runProgram(
  args: string[],
  io: Io,
  describe: (program: Command, cli: Cli) => void,
): Promise<number> {
  const cli = new Cli(io);
  // Known before the line is parsed, so that a wrong line is reported in JSON too.
  cli.wantsJson = args.slice(0, args.includes('--') ? args.indexOf('--') : undefined).includes('--json');
  const program = new Command()
    .version(SDK_VERSION)
    .exitOverride()
    .showHelpAfterError('Add --help to see how it is used.')
    .configureOutput({
      writeOut: (text) => io.stdout.write(text),
      writeErr: (text) => cli.wantsJson || io.stderr.write(escapeText(text)),
    });
  try {
    describe(program, cli);
    await program.parseAsync(args, { from: 'user' });
    return cli.hasFailed ? EXIT_FAILED : 0;
  } catch (error) {
    if (error instanceof CommanderError) {
      if (error.exitCode === 0) return 0;
      if (cli.wantsJson)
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
