#!/usr/bin/env node
import { existsSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';

/** A runtime belongs to the copy of the SDK that made it, so a project's own copy takes the command. */
function mainModule(): URL {
  try {
    const manifest = createRequire(join(process.cwd(), 'package.json')).resolve('@perdure/sdk/package.json');
    const local = new URL('dist/cli/main.js', pathToFileURL(manifest));
    if (existsSync(local)) return local;
  } catch {
    // This folder has none.
  }
  return new URL('main.js', import.meta.url);
}

const { argv, env, stdin, stdout, stderr } = process;
stdout.on('error', (error: NodeJS.ErrnoException) => {
  // The reader has left, as `head` does. This is the code of a program that SIGPIPE ends.
  if (error.code === 'EPIPE') process.exit(141);
  throw error;
});

const { main }: typeof import('./main.js') = await import(mainModule().href);
const exitCode = await main(argv.slice(2), { cwd: process.cwd(), env, stdin, stdout, stderr });

// A project's code may hold a pool or a timer open, which must not keep the command from ending.
await Promise.all([stdout, stderr].map((stream) => new Promise((flushed) => stream.write('', flushed))));
process.exit(exitCode);
