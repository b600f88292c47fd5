#!/usr/bin/env node
// Not in dist: npm links a command only if its file is there at install, which in a clone is before the build.
import { runAsProcess } from '@perdure/sdk/internal/cli';
import { main } from './dist/cli/main.js';

await runAsProcess(main);
