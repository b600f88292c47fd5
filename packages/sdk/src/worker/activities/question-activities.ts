import { readState } from '../../history/read-state.js';
import { toErrorRecord } from '../../protocol/error-record.js';
import { AgentNotFoundError, PayloadTooLargeError } from '../../protocol/errors.js';
import { SAFE_PAYLOAD_BYTES } from '../../protocol/limits.js';
import { type Question, questionActivity, type Questions, type Reply } from '../../protocol/questions.js';
import { fromRecord, type Stored, toRecord } from '../../protocol/records.js';
import type { AgentRef } from '../../protocol/run-records.js';
import { validateAnswer } from '../../protocol/schema.js';
import { UNKNOWN_SPEND } from '../../protocol/usage.js';
import { byteLength } from '../../protocol/values.js';
import type { LiveAgent } from '../agents/live-agent.js';
import { recordAgent } from '../agents/record-agent.js';
import type { Services } from '../services.js';
import { planOf } from '../tools/registered-tool.js';
import { prepareTool } from './tool-activity.js';

type Answerers = {
  [Name in keyof Questions]: (question: Question<Name>) => Promise<ReturnType<Questions[Name]>>;
};

/** The local activities that answer workflow code. Each gives an error as its result, so none is retried. */
export function questionActivities(services: Services): Record<string, (record: never) => Promise<unknown>> {
  const { link, catalog, modelQueues } = services;

  /** A held delegate that its parent no longer has may still be served under its own name. */
  function starting(name: string, ref: AgentRef): { agent: LiveAgent; ref: AgentRef } {
    try {
      return { agent: catalog.resolve(ref, true), ref };
    } catch (error) {
      if (!(error instanceof AgentNotFoundError) || ref.path.length === 0) throw error;
      return starting(name, { ...ref, type: name, path: [] });
    }
  }

  const answerers: Answerers = {
    async begin({ name, seed, agent: wanted }) {
      if (!wanted) return { seed, modelQueues };
      const found = starting(name, wanted);
      const agent = await recordAgent(found.agent, found.ref, services);
      const sizeBytes = byteLength(toRecord(agent, `The agent "${name}"`));
      if (sizeBytes <= SAFE_PAYLOAD_BYTES) return { seed, modelQueues, agent };
      throw new PayloadTooLargeError(
        `The agent "${name}"`,
        sizeBytes,
        SAFE_PAYLOAD_BYTES,
        'Pass long documents as messages.',
      );
    },
    async planTool({ name, input: given }) {
      const { tool, input } = await prepareTool(services, name, given);
      return planOf(tool, input, { toolCallId: '', messages: async () => [] });
    },
    modelQueues: async () => modelQueues,
    async checkAnswer({ agent, text }) {
      const { output } = catalog.resolve(agent).config;
      return output ? validateAnswer(output, text) : { value: undefined };
    },
    measure: ({ texts }) => Promise.all(texts.map((text) => link.payloads.measure(text))),
    childSpend: ({ workflowId }) =>
      readState(link.tails, workflowId).then(
        ({ usage, costUsd }) => ({ usage, costUsd }),
        () => UNKNOWN_SPEND,
      ),
  };

  async function reply<Name extends keyof Questions>(
    question: Name,
    record: Stored<Question<Name>>,
  ): Promise<Stored<Reply<Name>>> {
    try {
      return toRecord({ question, answer: await answerers[question](fromRecord(record)) }, 'An answer');
    } catch (error) {
      // An unknown name fails a run that is starting. One that is under way waits.
      const blocked = (error instanceof AgentNotFoundError && question !== 'begin') || undefined;
      return toRecord({ question, error: toErrorRecord(error), blocked });
    }
  }

  const names = Object.keys(answerers) as (keyof Questions)[];
  return Object.fromEntries(names.map((name) => [questionActivity(name), (record) => reply(name, record)]));
}
