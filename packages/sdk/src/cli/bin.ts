#!/usr/bin/env node
import { existsSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { runAsProcess } from './program/run-as-process.js';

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

const { main }: typeof import('./main.js') = await import(mainModule().href);
await runAsProcess(main);
