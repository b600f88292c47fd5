import { SignalTimeoutError, workflow } from '@perdure/sdk/workflow';

const MAX_DRAFTS = 3;

export type Decision = { approved: true } | { approved: false; feedback: string };

interface Outcome {
  status: 'approved' | 'refused' | 'expired';
  text: string;
}

export const announcement = workflow<{ news: string }, Outcome>('announcement', async (ctx) => {
  let prompt = `Announce this in one sentence: ${ctx.input.news}`;

  for (let number = 1; ; number++) {
    const { result: text } = await ctx.model('fast', { prompt });
    ctx.emit('draft', { number, text });

    let decision: Decision;
    try {
      // The wait holds no worker, and outlasts deploys. Each draft has a signal of its own,
      // so a second click on one draft cannot approve the next.
      decision = await ctx.waitForSignal<Decision>(`decision-${number}`, { timeout: '3d' });
    } catch (error) {
      if (error instanceof SignalTimeoutError) return { status: 'expired', text };
      throw error;
    }

    if (decision.approved) return { status: 'approved', text };
    if (number === MAX_DRAFTS) return { status: 'refused', text };
    prompt = `Rewrite this announcement: ${text}\nThe editor says: ${decision.feedback}`;
  }
});
