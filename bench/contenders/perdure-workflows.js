import { agent } from '@perdure/sdk/workflow';

export const looper = agent('looper', { model: 'main', tools: ['lookUp'], maxSteps: 1_000 });
