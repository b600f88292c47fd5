import { userItem } from '../../protocol/api/messages.js';
import { previewText } from '../../protocol/api/previews.js';
import type { Spend } from '../../protocol/api/usage.js';
import { InvalidOutputError, ModelCallError } from '../../protocol/errors/index.js';
import { toErrorRecord } from '../../protocol/stored/error-record.js';
import type { ModelResult } from '../../protocol/stored/step-records.js';
import type { Verdict } from '../../protocol/util/schema.js';
import type { Run } from '../run/run.js';
import type { Step } from '../run/step.js';
import { asker, type Asking } from './asker.js';
import type { Transcript } from './transcript.js';

/** How often a model may correct an answer that failed its schema. */
const MAX_CORRECTIONS = 2;

export interface ModelCall extends Omit<Asking, 'onFiltered'> {
  transcript: Transcript;
  identity: unknown;
  /** Judges an answer that has to pass a schema. */
  judge?: (result: ModelResult) => Promise<Verdict>;
}

export interface ModelAnswer {
  result: ModelResult;
  /** What `judge` made of it. */
  value?: unknown;
  /** The spend of all attempts. */
  spend: Spend;
  /** Absent for an answer that an earlier execution got. */
  stepNumber?: number;
}

/** Gets one answer, through retries, fallbacks and corrections, and appends it to the transcript. */
export async function callModel(run: Run, call: ModelCall): Promise<ModelAnswer> {
  const { models, transcript, identity, judge } = call;
  let answer: ModelAnswer | undefined;
  const result = await run.step({ kind: 'model', name: models[0]!, identity }, async (step) => {
    try {
      answer = await answerWithCorrections(run, step, call);
      return answer.result;
    } catch (error) {
      // What the user saw before stopping it is part of the conversation.
      const text = step.isCancelled && previewText(step.partial ?? []);
      if (text) transcript.append({ message: { role: 'assistant', content: [{ type: 'text', text }] } });
      throw error;
    }
  });
  if (answer) return answer;

  transcript.appendAnswer(result);
  const verdict = result.tentative && (await judge?.(result));
  if (verdict?.issues) throw new InvalidOutputError(`model "${models[0]}"`, verdict.issues);
  return { result, value: verdict?.value, spend: result.spend };
}

async function answerWithCorrections(run: Run, step: Step, call: ModelCall): Promise<ModelAnswer> {
  const { transcript, judge } = call;
  const { number } = step.header;
  let isFiltered = false;
  const ask = asker(run, step, { ...call, onFiltered: () => (isFiltered = true) });
  for (let corrections = 0; ; corrections++) {
    const rollBack = transcript.savepoint();
    let answered: Awaited<ReturnType<typeof ask>>;
    try {
      answered = await ask(() => transcript.context());
    } catch (error) {
      // A compaction that brought no answer must not cost the conversation its content.
      rollBack();
      // Later turns go by this mark. With nothing else unsent it would take a fact, which 0.1.0 did not record.
      if ((isFiltered || error instanceof ModelCallError) && call.agent && transcript.unsent.add.length > 0)
        transcript.append({
          message: { role: 'assistant', content: [] },
          ...(isFiltered ? { isFiltered: true } : { isFailed: true }),
        });
      throw error;
    }
    const { result, attemptId, model } = answered;
    transcript.appendAnswer(result, attemptId);
    if (!result.tentative) return { result, spend: step.spend, stepNumber: number };

    const verdict = await judge!(result);
    const error = verdict.issues && new InvalidOutputError(`model "${model}"`, verdict.issues);
    await run.outbox.record({ type: 'verdict', number, error: error && toErrorRecord(error) });
    if (!verdict.issues) return { result, value: verdict.value, spend: step.spend, stepNumber: number };
    if (corrections === MAX_CORRECTIONS) throw error;
    const problems = verdict.issues.map(({ path, message }) => `- ${path ? `${path}: ` : ''}${message}`);
    const text = [
      'Your answer does not match the schema:',
      ...problems,
      'Answer again, with the JSON alone.',
    ].join('\n');
    transcript.append({ ...userItem(text), isCorrection: true });
  }
}
