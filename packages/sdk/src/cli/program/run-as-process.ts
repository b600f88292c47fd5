import type { Io } from './cli.js';

/** Runs a `main` as this process, and ends the process with its exit code. */
export async function runAsProcess(main: (args: string[], io: Io) => Promise<number>): Promise<never> {
  const { argv, env, stdin, stdout, stderr } = process;
  stdout.on('error', (error: NodeJS.ErrnoException) => {
    // The reader has left, as `head` does. This is the code of a program that SIGPIPE ends.
    if (error.code === 'EPIPE') process.exit(141);
    throw error;
  });
  const exitCode = await main(argv.slice(2), { cwd: process.cwd(), env, stdin, stdout, stderr });
  // A project's code may hold a pool or a timer open, which must not keep the command from ending.
  await Promise.all([stdout, stderr].map((stream) => new Promise((flushed) => stream.write('', flushed))));
  process.exit(exitCode);
}
