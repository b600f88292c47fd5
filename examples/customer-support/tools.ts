import { nonRetryable, tool } from '@perdure/sdk';
import { z } from 'zod';

// These stand in for a database and a payment provider.
const orders = new Map([
  ['A-1001', { item: 'teapot', totalUsd: 49, status: 'delivered' }],
  ['A-1002', { item: 'skillet', totalUsd: 35, status: 'in transit' }],
]);

function pay(amountUsd: number, idempotencyKey: string): void {
  console.log(`Paying back $${amountUsd} under the key ${idempotencyKey}`);
}

function findOrder(orderId: string) {
  const order = orders.get(orderId);
  // Any other error is retried. This one goes straight to the model.
  if (!order) throw nonRetryable(`There is no order ${orderId}.`);
  return order;
}

export const lookupOrder = tool({
  name: 'lookupOrder',
  description: 'Get the item, total and delivery status of an order',
  input: z.object({ orderId: z.string() }),
  execute: ({ orderId }) => findOrder(orderId),
});

export const refundOrder = tool({
  name: 'refundOrder',
  description: 'Refund an order in full',
  input: z.object({ orderId: z.string() }),
  execute({ orderId }, { idempotencyKey }) {
    const { totalUsd } = findOrder(orderId);
    // If a crash cuts this call off, it runs again with the same key, so a provider pays only once.
    pay(totalUsd, idempotencyKey);
    return { refundedUsd: totalUsd };
  },
});
