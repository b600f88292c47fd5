import { workflow } from '@perdure/sdk/workflow';

export { journal, lead } from './definitions.js';
export { collector } from './workflows.js';

/** What `--plant changed-code` replays the histories on. */
export const relay = workflow('relay', (ctx) => ctx.sleep('1s'));
