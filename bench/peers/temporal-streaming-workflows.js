import { TemporalProvider } from '@temporalio/ai-sdk/workflow';
import { condition, defineSignal, setHandler } from '@temporalio/workflow';
import { WorkflowStream } from '@temporalio/workflow-streams/workflow';
import { streamText } from 'ai';

export async function speaker(prompt, streamingBatchInterval) {
  new WorkflowStream();
  let isSeen = false;
  setHandler(defineSignal('seen'), () => void (isSeen = true));
  const provider = new TemporalProvider({
    languageModel: { streamingTopic: 'tokens', ...(streamingBatchInterval && { streamingBatchInterval }) },
  });
  const result = streamText({ model: provider.languageModel('gpt-4o-mini'), prompt });
  let text = '';
  for await (const delta of result.textStream) text += delta;
  // Subscribers cannot poll a closed run, and would lose the last tokens.
  await condition(() => isSeen);
  return text;
}
