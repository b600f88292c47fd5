import type { Script } from '../shared/model.js';

const POLICY =
  'You can send anything back within 30 days of delivery, used or not. If it arrived damaged there is no ' +
  'need to post it: tell me the order number and I will ask a colleague to approve a refund. The money ' +
  'goes back to the card that you paid with, and most banks show it within five working days. Knives and ' +
  'cast iron also have a ten-year guarantee, which covers cracks and loose handles, but not rust.';

/** What the model says when there is no OPENAI_API_KEY. */
export const script: Script = ({ message, tools, toolResults: [result] }) => {
  if (tools.length === 0) return inWorkflow(message);

  const orderId = /\bA-\d+/i.exec(message)?.[0].toUpperCase();
  if (!orderId) return POLICY;
  if (!result) return { toolCalls: [{ name: 'lookupOrder', input: { orderId } }] };

  const { item, status, totalUsd, refundedUsd } = Object(result.output);
  if (refundedUsd)
    return `I have refunded $${refundedUsd}. It should reach your card within five working days.`;
  if (result.name === 'refundOrder') return 'The refund was not approved, so I have left the order as it is.';
  if (!item) return 'I cannot find that order. Could you check its number?';
  if (status !== 'delivered' || !/broken|cracked|damaged|refund/i.test(message))
    return `Your ${item} is ${status}.`;
  return {
    text: `I am sorry about your ${item}. I will ask a colleague to approve a refund of $${totalUsd}.`,
    toolCalls: [{ name: 'refundOrder', input: { orderId } }],
  };
};

function inWorkflow(prompt: string): string {
  if (prompt.startsWith('Advise')) {
    return prompt.includes('"delivered"')
      ? 'The order was delivered, and a return would cost more than it saves. I advise a full refund.'
      : 'The order is still in transit. I advise waiting for it to arrive before any refund.';
  }
  return prompt.endsWith('Decision: refunded')
    ? 'Thank you for telling us. We have refunded your order in full, and there is no need to send it back.'
    : 'Thank you for telling us. We cannot refund this order yet, and a colleague will write to you today.';
}
