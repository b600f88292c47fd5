import { scriptedModel } from '@perdure/sdk/testing';

/** Stands in for a model, in the test and while there is no API key. */
export const script = scriptedModel(({ message, toolResults: [result] }) => {
  const orderId = /[A-Z]-\d+/i.exec(message)?.[0];
  if (!orderId) return 'I am a script, not a model. Try: Please refund order A-1001';
  if (!result) return { toolCalls: [{ name: 'refund', input: { orderId } }] };
  return `Order ${orderId} ${Object(result.output).refunded ? 'is refunded' : 'was not refunded'}.`;
});
