import type { Script } from '../shared/model.js';

/** What the model says when there is no OPENAI_API_KEY. It tells the agents apart by their tools. */
export const script: Script = ({ message, tools, toolResults }) => {
  if (toolResults.length > 0) return toolResults.map(({ output }) => output).join(' ');

  if (tools.includes('research')) {
    return {
      toolCalls: [
        { name: 'research', input: { message: 'What did sales see?' } },
        { name: 'research', input: { message: 'What did support see?' } },
      ],
    };
  }
  if (tools.includes('readNotes')) {
    const team = message.includes('sales') ? 'sales' : 'support';
    return { toolCalls: [{ name: 'readNotes', input: { team } }] };
  }
  return `The launch was mixed. ${message}`;
};
