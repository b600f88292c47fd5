import type { Script } from '../shared/model.js';

/** What the model says when there is no OPENAI_API_KEY. */
export const script: Script = ({ message, toolResults: [result] }) => {
  const orderId = /^Order: (.*)/.exec(message)?.[1];
  if (!result) return { toolCalls: [{ name: 'lookupOrder', input: { orderId } }] };

  const { item, status, refundedUsd } = Object(result.output);
  if (refundedUsd) return `I am sorry about that. I have refunded $${refundedUsd} for order ${orderId}.`;
  if (!item) return 'I cannot find that order. Could you check its number?';
  if (status === 'delivered' && /broken|cracked|damaged/i.test(message)) {
    return { toolCalls: [{ name: 'refundOrder', input: { orderId } }] };
  }
  return `Your ${item} is ${status}.`;
};
