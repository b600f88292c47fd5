import type { Script } from '../../shared/model.js';

/** What the model says when there is no OPENAI_API_KEY. */
export const script: Script = ({ messages: [instructions], message }) => {
  const isSecurity = String(instructions?.content).includes('security');
  if (isSecurity && message.includes('${id}'))
    return { object: { approved: false, comment: 'The id is pasted into the SQL.' } };
  const comment = message.endsWith('none') ? 'Nothing to add.' : 'My earlier objection is met.';
  return { object: { approved: true, comment } };
};
