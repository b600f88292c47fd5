import { workflow } from '@perdure/sdk/workflow';
import { workflowInfo } from '@temporalio/workflow';

export const double = workflow(
  'double',
  async (ctx) => `${workflowInfo().workflowType} ${await ctx.tool('double', ctx.input)}`,
);
