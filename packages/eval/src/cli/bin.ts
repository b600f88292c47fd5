#!/usr/bin/env node
import { runAsProcess } from '@perdure/sdk/internal/cli';
import { main } from './main.js';

await runAsProcess(main);
