import { nonRetryable, tool } from '@perdure/sdk';
import { z } from 'zod';

const teapotsSold = { north: 410, south: 275, west: 515 };
let outagesLeft = 2;

/** Stands in for a reporting service, which fails the first two calls for the south. */
export const fetchReport = tool({
  name: 'fetchReport',
  description: "Get a region's sales",
  input: z.object({ region: z.enum(['north', 'south', 'west']) }),
  execute({ region }) {
    // Any other error would be retried within the step, and the supervisor would not hear of it.
    if (region === 'south' && outagesLeft-- > 0) throw nonRetryable('The report is being rebuilt.');
    return { region, teapots: teapotsSold[region] };
  },
});
