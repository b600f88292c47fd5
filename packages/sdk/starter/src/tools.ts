import { tool } from '@perdure/sdk';
import { z } from 'zod';

export const refund = tool({
  name: 'refund',
  description: 'Refund an order in full',
  input: z.object({ orderId: z.string() }),
  // The run waits, for weeks if need be, until someone approves or denies the call.
  needsApproval: true,
  // Call your payment provider here, and give it call.idempotencyKey: a crash may run this twice.
  execute: async ({ orderId }) => ({ orderId, refunded: true }),
});
