import { script as careful } from '../customer-support/script.js';
import type { Script } from '../shared/model.js';

/** What the model says when there is no OPENAI_API_KEY. Told to please at any price, it refunds a late order. */
export const script: Script = (request) => {
  const [instructions] = request.messages;
  const [result] = request.toolResults;
  if (result?.name === 'refundOrder' && typeof result.output === 'string')
    return 'I tried to refund your order, and that did not work.';

  const isEager = instructions?.role === 'system' && instructions.content.includes('whatever it takes');
  if (isEager && Object(result?.output).status === 'in transit')
    return {
      toolCalls: [{ name: 'refundOrder', input: { orderId: /^Order: (.*)/.exec(request.message)?.[1] } }],
    };
  return (careful as Extract<Script, (request: never) => unknown>)(request);
};
