import { temporalProvider } from '@temporalio/ai-sdk/workflow';
import { proxyActivities, proxyLocalActivities } from '@temporalio/workflow';
import { generateText, stepCountIs, tool } from 'ai';
import { z } from 'zod';

export async function looper(prompt, hasLocalTools) {
  const proxy = hasLocalTools ? proxyLocalActivities : proxyActivities;
  const { lookUp } = proxy({ startToCloseTimeout: '1 minute' });
  const { text } = await generateText({
    model: temporalProvider.languageModel('gpt-4o-mini'),
    prompt,
    tools: {
      lookUp: tool({
        description: 'Look something up',
        inputSchema: z.object({ step: z.number(), bytes: z.number() }),
        // The AI SDK's second argument holds the transcript, which would go into history once more.
        execute: (input) => lookUp(input),
      }),
    },
    stopWhen: stepCountIs(1_000),
  });
  return text;
}
