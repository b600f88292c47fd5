import { createRuntime } from '@perdure/sdk';
import { chooseModel } from '../shared/model.js';
import { script } from './script.js';
import { lookupOrder, refundOrder } from './tools.js';

export const runtime = createRuntime({
  models: { fast: chooseModel(script) },
  tools: [lookupOrder, refundOrder],
});

export const workflowsPath = new URL('./workflows.ts', import.meta.url);
