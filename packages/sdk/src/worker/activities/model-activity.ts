import { estimateTokens, textOf } from '../../protocol/api/messages.js';
import { newestChunks, type PreviewChunk } from '../../protocol/api/previews.js';
import type { Spend } from '../../protocol/api/usage.js';
import {
  AgentNotFoundError,
  UnknownModelError,
  UnknownToolError,
  UnpricedModelError,
} from '../../protocol/errors/index.js';
import { toErrorRecord } from '../../protocol/stored/error-record.js';
import { fromRecord, type Stored, toRecord } from '../../protocol/stored/records.js';
import {
  attemptIdOf,
  type CallSetup,
  type ModelFinishReason,
  type ModelRequest,
  type ModelResult,
} from '../../protocol/stored/step-records.js';
import type { Conversation } from '../../protocol/transcript/transcript-change.js';
import { digest } from '../../protocol/util/digest.js';
import { heartbeatBytesOf } from '../../protocol/util/limits.js';
import { type Heartbeats, TOKEN_INTERVAL_MS } from '../heartbeats/heartbeats.js';
import { AnswerBuilder } from '../models/answer-builder.js';
import { type ModelFailure, modelFailure } from '../models/classify-error.js';
import type { Ending } from '../models/endings.js';
import type { RegisteredModel } from '../models/model-entry.js';
import { isPriced, spendOf, usageOf } from '../models/pricing.js';
import { streamAnswer } from '../models/stream-answer.js';
import { prepare, type Prepared } from '../prompt/request.js';
import { summarySettingsOf } from '../prompt/summary.js';
import { toolNamesOf } from '../registry/check-definitions.js';
import { type LiveAgent, OWN_MODEL_PREFIX } from '../registry/live-agent.js';
import { asActivity, type AttemptContext, AttemptFailed, workflowName } from './attempt.js';
import { handOnOr, mayHandOn } from './hand-over.js';
import { type ModelCall, observeModel } from './observe.js';
import { OfferedTools } from './offered-tools.js';
import type { ModelChanges } from './rehearsal.js';
import type { WorkerContext } from './worker-context.js';

/** From then on a heartbeat says what the request has cost, should the worker die. */
const FIRST_HEARTBEAT_MS = 200;

/** What a cancelled attempt records of each part that it had written. */
const MAX_PARTIAL_LENGTH = 100_000;

export function modelActivity(
  worker: WorkerContext,
): (record: Stored<ModelRequest>) => Promise<Stored<ModelResult>> {
  return (record) =>
    asActivity(worker, record, (request, attempt) => attemptAnswer(worker, request, attempt));
}

async function attemptAnswer(
  worker: WorkerContext,
  request: ModelRequest,
  attempt: AttemptContext & { heartbeats: Heartbeats },
): Promise<Stored<ModelResult>> {
  const conversation = await worker.conversations.of(attempt.execution, request).catch((error) => {
    throw new AttemptFailed({ kind: 'retryable', error: toErrorRecord(error) });
  });
  const agent = liveAgentOf(worker, conversation.setup, request);
  const changes = rehearsedChanges(worker, request, attempt, conversation.setup, agent);
  const model = changes.model ?? modelOf(worker, agent, request);
  if ((request.mustBePriced || changes.mustBePriced) && !isPriced(model))
    throw new UnpricedModelError(model.name);
  const setup = setupOf(conversation.setup, agent, changes);
  if (request.until !== undefined) setup.settings = summarySettingsOf(setup.settings);
  const prepared = prepare(conversation, model, request);
  const tools = new OfferedTools(setup.tools ?? [], worker, agent, model);
  if (tools.lacking !== undefined && mayHandOn(worker, request))
    throw handOnOr(new UnknownToolError(tools.lacking, toolNamesOf(worker.runtime)), worker, request);
  const call = { request, model, setup, conversation, tools, ...prepared };
  return observeModel(call, (onToken) => askModel(worker, call, attempt, onToken));
}

async function askModel(
  worker: WorkerContext,
  {
    request,
    model,
    setup,
    messages,
    conversation,
    tools,
    notes,
    onRefused,
  }: ModelCall & Prepared & { conversation: Conversation; tools: OfferedTools },
  { execution, signal, heartbeats }: AttemptContext & { heartbeats: Heartbeats },
  onToken: () => void,
): Promise<Stored<ModelResult>> {
  const { backend, conversations } = worker;
  const isCompaction = request.until !== undefined;
  const attemptId = attemptIdOf(request);
  let chunks: PreviewChunk[] | undefined;
  const writer = backend.history.bus.open({ ...execution, attemptId }, (log) => {
    chunks = log;
    // The more steps a run has open, the fewer heartbeats each sends, since the server takes a run's one at a time.
    heartbeats.beatWithin(TOKEN_INTERVAL_MS * (request.openSteps ?? 1));
  });
  const answer = new AnswerBuilder(
    (chunk) => {
      onToken();
      if (!isCompaction) writer.write(chunk);
    },
    (index) => `call_${digest(`${execution.executionId}/${attemptId}/${index}`)}`,
  );
  let inputTokens: number | undefined;
  const estimate = {
    inputTokens: () =>
      (inputTokens ??= estimateTokens([
        setup.instructions,
        setup.tools,
        messages.map(({ content }) => content),
      ])),
    outputTokens: () => estimateTokens(answer.partial.map(({ text }) => text)),
  };
  const spendSoFar = (isComplete: boolean): Spend => {
    const { usage, providerMetadata } = answer.end ?? {};
    return spendOf(model, usageOf(usage, estimate, isComplete), {
      providerMetadata,
      rawUsage: answer.rawUsage ?? usage?.raw,
    });
  };
  heartbeats.details = () => ({
    spend: spendSoFar(false),
    chunks: chunks && newestChunks(chunks, heartbeatBytesOf(request.openSteps)),
  });
  heartbeats.beatWithin(Math.max(FIRST_HEARTBEAT_MS, TOKEN_INTERVAL_MS * (request.openSteps ?? 1)));

  const warn = (warning: string): void =>
    worker.warnOnce(`The provider of model "${model.name}" warns: ${warning}`);
  const asking = { model, setup, messages, tools: tools.toolSet, isLast: request.isLast, signal, warn };
  const ending = await streamAnswer(asking, answer).finally(() => writer.end());
  const hasText = textOf(answer.content).trim() !== '';
  const isSilenced = ending === 'content-filter' && !hasText;
  const failure =
    typeof ending !== 'string'
      ? ending
      : isCompaction
        ? summaryFailure(model, ending, hasText)
        : isSilenced
          ? silencedFailure(model)
          : undefined;
  const refusal = failure?.refused && onRefused(failure.refused);
  // With nothing left to try, an answer that a filter has emptied stands.
  if (failure && (isCompaction || !isSilenced || refusal?.next)) {
    const { error, retryAfterMs, mayBeBilled } = failure;
    // Once a failure has used up its attempts, each plainer request gets one.
    const isOnLadder =
      request.recovery?.isSilent || (request.pieceBytes !== undefined && refusal?.pieceBytes !== undefined);
    const isRetryable = failure.isRetryable && !(refusal && isOnLadder);
    const partial = answer.partial.map((part) => ({ ...part, text: part.text.slice(0, MAX_PARTIAL_LENGTH) }));
    const spend = mayBeBilled ? spendSoFar(Boolean(answer.end?.rawFinishReason)) : undefined;
    if (spend) await worker.rehearsal?.onSpend(spend);
    throw new AttemptFailed({
      kind: isRetryable ? 'retryable' : 'final',
      error: toErrorRecord(error),
      retryAfterMs,
      refusal,
      spend,
      partial,
    });
  }

  const spend = spendSoFar(true);
  await worker.rehearsal?.onSpend(spend);
  try {
    const finishReason = ending === 'paused' ? 'other' : (ending as ModelFinishReason);
    const calls = await tools.plan(
      answer,
      async () => messages,
      finishReason === 'length' || finishReason === 'content-filter',
    );
    await tools.convertProviderResults(answer);
    const deferred = ending === 'paused' || tools.isDeferring(answer) || undefined;
    const tentative = (setup.output && calls.length === 0 && !deferred) || undefined;
    const result = {
      provider: model.dialect,
      ...answer.finish(),
      calls,
      deferred,
      tentative,
      ...(!isSilenced && notes),
      finishReason,
      spend,
    };
    const subject = `The answer of model "${model.name}"`;
    const record = toRecord<ModelResult>(result, subject);
    await backend.payloads.assertFits(record, subject);
    if (!isCompaction) conversations.keepAnswer(execution, request, conversation, fromRecord(record));
    return record;
  } catch (error) {
    throw new AttemptFailed({ kind: 'final', error: toErrorRecord(error), spend });
  }
}

type Failure = ModelFailure & { mayBeBilled: boolean };

/** A summary takes the place of the conversation, so only a whole one will do. */
function summaryFailure({ name }: RegisteredModel, ending: Ending, hasText: boolean): Failure | undefined {
  const isWhole = ending === 'stop' || ending === 'tool-calls';
  if (isWhole && hasText) return undefined;
  const failure = modelFailure(
    name,
    'incomplete',
    isWhole ? 'its summary is empty' : `its summary ended with ${ending}`,
  );
  const refused =
    ending === 'length' || ending === 'content-filter'
      ? ({ hint: ending === 'length' ? 'length' : 'filter' } as const)
      : undefined;
  return { ...failure, refused, mayBeBilled: true };
}

function silencedFailure({ name }: RegisteredModel): Failure {
  return {
    ...modelFailure(name, 'bad-request', 'its content filter let no answer pass'),
    refused: { hint: 'filtered-answer' },
    mayBeBilled: true,
  };
}

/** A run whose agent is gone from this worker can go on from the record, unless it needs the agent's closures. */
function liveAgentOf(
  { catalog }: WorkerContext,
  { tools = [] }: CallSetup,
  { agent, model }: ModelRequest,
): LiveAgent | undefined {
  try {
    return agent && catalog.resolve(agent);
  } catch (error) {
    const needsClosures = model.startsWith(OWN_MODEL_PREFIX) || tools.some(({ from }) => from === 'agent');
    if (needsClosures || !(error instanceof AgentNotFoundError)) throw error;
    return undefined;
  }
}

function modelOf(
  worker: WorkerContext,
  agent: LiveAgent | undefined,
  request: ModelRequest,
): RegisteredModel {
  const { runtime } = worker;
  const { model: name } = request;
  // If a deploy has swapped the agent's own model, the run goes on with the new one.
  const current =
    name.startsWith(OWN_MODEL_PREFIX) && agent && !agent.models.has(name) ? agent.modelNames[0]! : name;
  const model = agent?.models.get(current) ?? runtime.models.get(current);
  if (model) return model;
  const error = new UnknownModelError(name, [...runtime.models.keys()]);
  throw request.agent || request.isKnown ? handOnOr(error, worker, request) : error;
}

function rehearsedChanges(
  { rehearsal, runtime }: WorkerContext,
  { step }: ModelRequest,
  { execution: { workflowId } }: AttemptContext,
  { tools = [] }: CallSetup,
  agent: LiveAgent | undefined,
): ModelChanges {
  if (!rehearsal) return {};
  const providerTools = tools.flatMap(({ from, name }) => {
    const tool = (from === 'agent' ? agent : from === 'runtime' ? runtime : undefined)?.tools.get(name);
    return tool && !tool.execute ? name : [];
  });
  return rehearsal.changesTo({ workflowId, step, definition: workflowName(), providerTools });
}

/** The recorded setup, with what history does not hold. */
function setupOf(recorded: CallSetup, agent: LiveAgent | undefined, changes: ModelChanges): CallSetup {
  const headers = agent?.config.settings?.headers;
  return {
    ...recorded,
    instructions: changes.instructions ?? recorded.instructions,
    settings: { ...recorded.settings, ...(headers && { headers }), ...changes.settings },
  };
}
