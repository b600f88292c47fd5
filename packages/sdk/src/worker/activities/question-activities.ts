import { setMaxListeners } from 'node:events';
import { typedAttributes } from '../../client/operations/search-attributes.js';
import { newTrace } from '../../observability/tracing.js';
import { UNKNOWN_SPEND } from '../../protocol/api/usage.js';
import { AgentNotFoundError } from '../../protocol/errors/index.js';
import { toErrorRecord } from '../../protocol/stored/error-record.js';
import { copy } from '../../protocol/stored/pack.js';
import {
  type Question,
  questionActivity,
  type Questions,
  type Replies,
  type Reply,
} from '../../protocol/stored/questions.js';
import { fromRecord, type Stored, toRecord } from '../../protocol/stored/records.js';
import type { AgentRef } from '../../protocol/stored/run-records.js';
import type { RunConditions } from '../../protocol/stored/step-records.js';
import { digest } from '../../protocol/util/digest.js';
import { assertSize, MEMO_MARGIN_BYTES, SAFE_PAYLOAD_BYTES } from '../../protocol/util/limits.js';
import { unlessNotFound } from '../../protocol/util/not-found.js';
import { validateAnswer } from '../../protocol/util/schema.js';
import { byteLength, fieldsOf } from '../../protocol/util/values.js';
import type { LiveAgent } from '../registry/live-agent.js';
import { recordAgent } from '../registry/record-agent.js';
import { planOf } from '../tools/registered-tool.js';
import { currentAttempt } from './attempt.js';
import { Departures, isLacking, mayHandOn } from './hand-over.js';
import { finishTool, prepareTool, runLocalTool } from './tool-activity.js';
import type { WorkerContext } from './worker-context.js';

type Activity = (record: Stored<never>) => Promise<unknown>;

type Handlers = {
  [Name in keyof Questions]: (question: Question<Name>) => Promise<ReturnType<Questions[Name]>>;
};

/** The local activities that answer workflow code. Each gives an error as its result, so none is retried. */
export function questionActivities(worker: WorkerContext): Record<string, Activity> {
  const { backend, catalog, modelQueues } = worker;
  const departures = new Departures();

  /** A held delegate that its parent no longer has may still be served under its own name. */
  function starting(name: string, ref: AgentRef): { agent: LiveAgent; ref: AgentRef } {
    try {
      return { agent: catalog.resolve(ref, true), ref };
    } catch (error) {
      if (!(error instanceof AgentNotFoundError) || ref.path.length === 0) throw error;
      return starting(name, { ...ref, type: name, path: [] });
    }
  }

  const handlers: Handlers = {
    async begin({ name, seed, untraced, known, agent: wanted }) {
      const trace = untraced === undefined ? undefined : newTrace(name, untraced);
      if (!wanted) return { seed, trace, modelQueues };
      const found = starting(name, wanted);
      const agent = await recordAgent(found.agent, found.ref, worker);
      const text = JSON.stringify(toRecord({ ...agent, ref: undefined }, `The agent "${name}"`));
      assertSize(
        `The agent "${name}"`,
        Buffer.byteLength(text),
        SAFE_PAYLOAD_BYTES,
        'Pass long documents as messages.',
      );
      const current = digest(text);
      return { seed, trace, modelQueues, digest: current, agent: current === known ? undefined : agent };
    },
    async planTool({ name, input: given }) {
      const { tool, input } = await prepareTool(worker, name, given);
      return planOf(tool, input, { toolCallId: '', messages: async () => [] });
    },
    localTool: (request) => runLocalTool(worker, request),
    finishTool: ({ request, output }) => finishTool(worker, request, output),
    modelQueues: async () => modelQueues,
    async checkAnswer({ agent, text }) {
      const { output } = catalog.resolve(agent).config;
      return output ? validateAnswer(output, text) : { value: undefined };
    },
    measure: ({ texts }) => Promise.all(texts.map((text) => backend.payloads.measure(text))),
    async keepFact({ fact }) {
      const sizeBytes = await backend.payloads.measure(JSON.stringify(toRecord(fact)));
      return sizeBytes + MEMO_MARGIN_BYTES > worker.limits.memoBytes ? fact : undefined;
    },

    typeAttributes: ({ attributes }) => typedAttributes(backend, attributes),
    childSpend: ({ workflowId }) =>
      backend.history.state({ workflowId }).then(
        ({ usage, costUsd }) => ({ usage, costUsd }),
        () => UNKNOWN_SPEND,
      ),
    async rehearse({ isApproval, ...question }) {
      const step = { ...question, workflowId: currentAttempt().execution.workflowId };
      return worker.rehearsal![isApproval ? 'approvalOf' : 'outcomeOf'](step);
    },
    async carryOver({ workflowId }) {
      const earlier = await unlessNotFound(backend.history.carryOver(workflowId));
      const child = earlier && { carried: earlier.carried, input: earlier.opened.input };
      const subject = `What run "${workflowId}" has finished so far`;
      const sizeBytes = byteLength(toRecord({ child }));
      assertSize(subject, sizeBytes, SAFE_PAYLOAD_BYTES, 'Call retry() on the message instead.');
      return child;
    },
  };

  async function reply<Name extends keyof Questions>(
    name: Name,
    question: Question<Name>,
    conditions: RunConditions,
  ): Promise<Reply<Name>> {
    try {
      return { answer: copy(await handlers[name](question), 'An answer') };
    } catch (error) {
      const wasRecorded =
        name === 'finishTool'
          ? !(error instanceof AgentNotFoundError)
          : name === 'begin' && fieldsOf(question).isKnown;
      if (wasRecorded && isLacking(error) && mayHandOn(worker, conditions))
        return { error: toErrorRecord(error), blocked: true, isHandedOn: true };
      // An unknown name fails a run that is starting. A run that is under way waits.
      const blocked = (error instanceof AgentNotFoundError && name !== 'begin') || undefined;
      return { error: toErrorRecord(error), blocked };
    }
  }

  function activityFor<Name extends keyof Questions>(name: Name): Activity {
    return async (record) => {
      const { questions, ...conditions } = fromRecord<RunConditions & { questions: Question<Name>[] }>(
        record,
      );
      // Local tools that start together share this activity's signal, and each listens to it.
      setMaxListeners(0, currentAttempt().signal);
      const replies = await Promise.all(questions.map((question) => reply(name, question, conditions)));
      const isHandedOn = replies.some((each) => each.error && each.isHandedOn);
      const mustLeave = (isHandedOn && departures.isDue(currentAttempt().execution.executionId)) || undefined;
      return toRecord<Replies<Name>>({ question: name, replies, mustLeave });
    };
  }

  const names = Object.keys(handlers) as (keyof Questions)[];
  return Object.fromEntries(names.map((name) => [questionActivity(name), activityFor(name)]));
}
