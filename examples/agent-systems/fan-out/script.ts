import type { Script } from '../../shared/model.js';

/** What the model says when there is no OPENAI_API_KEY. */
export const script: Script = ({ message }) => {
  const { region, teapots } = JSON.parse(message);
  return `The ${region} sold ${teapots} teapots.`;
};
