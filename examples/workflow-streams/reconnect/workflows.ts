import { workflow } from '@perdure/sdk/workflow';

export const journey = workflow('journey', async (ctx) => {
  for (const station of ['London', 'Lille', 'Brussels', 'Antwerp', 'Rotterdam', 'Amsterdam']) {
    await ctx.sleep(200);
    ctx.topic<string>('arrivals').publish(station);
  }
});
