import type { Script } from '../../shared/model.js';

/** What the model says when there is no OPENAI_API_KEY. */
export const script: Script = ({ message }) =>
  message.includes('$49')
    ? 'Our new teapot arrives on Monday, for $49.'
    : 'Our new teapot arrives on Monday.';
