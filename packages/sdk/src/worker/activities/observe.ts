import { type Attributes, type Span, SpanKind, SpanStatusCode } from '@opentelemetry/api';
import { Context } from '@temporalio/activity';
import type { ModelMessage } from 'ai';
import { contentOf, messagesOf, recordsContent } from '../../observability/content.js';
import { type CallStatus, countModelCall, countToolCall } from '../../observability/metrics.js';
import { inSpan, inTrace } from '../../observability/tracing.js';
import type { Spend } from '../../protocol/api/usage.js';
import { stepIdOf } from '../../protocol/stored/ids.js';
import { fromRecord, type Stored } from '../../protocol/stored/records.js';
import type {
  Attempt,
  AttemptFailure,
  CallSetup,
  ModelRequest,
  ModelResult,
  ToolRequest,
  ToolResult,
} from '../../protocol/stored/step-records.js';
import { fieldsOf } from '../../protocol/util/values.js';
import type { RegisteredModel } from '../models/model-entry.js';
import { failureOf, workflowName } from './attempt.js';

/** The providers that the GenAI conventions know by another name than the AI SDK does. */
const PROVIDER_NAMES: [prefix: string, name: string][] = [
  ['amazon-bedrock', 'aws.bedrock'],
  ['azure', 'azure.ai.openai'],
  ['bedrock', 'aws.bedrock'],
  ['google.vertex', 'gcp.vertex_ai'],
  ['googleVertex', 'gcp.vertex_ai'],
  ['google', 'gcp.gemini'],
  ['mistral', 'mistral_ai'],
  ['vertex', 'gcp.vertex_ai'],
  ['xai', 'x_ai'],
];

export interface ModelCall {
  request: ModelRequest;
  model: RegisteredModel;
  setup: CallSetup;
  messages: ModelMessage[];
}

/** Gives one attempt at a model its span and its metrics. The work calls `onToken` as the answer comes. */
export function observeModel(
  call: ModelCall,
  work: (onToken: () => void) => Promise<Stored<ModelResult>>,
): Promise<Stored<ModelResult>> {
  const { request, model, setup } = call;
  const provider =
    PROVIDER_NAMES.find(([prefix]) => model.provider.startsWith(prefix))?.[1] ??
    model.provider.split('.')[0]!;
  const labels = { workflow: workflowName(), model: model.name, provider, model_id: model.modelId };
  const attributes = { ...stepAttributes(request), ...requestAttributes(call, provider) };
  const elapsed = stopwatch();
  let firstTokenSeconds: number | undefined;

  async function attempt(span: Span): Promise<Stored<ModelResult>> {
    const finish = (status: CallStatus, spend: Spend | undefined): void => {
      span.setAttributes({
        'gen_ai.response.time_to_first_chunk': firstTokenSeconds,
        ...(spend && spendAttributes(spend)),
      });
      countModelCall(labels, { status, seconds: elapsed(), firstTokenSeconds, spend });
    };
    if (showsContent(span)) span.setAttributes(promptAttributes(call));
    const record = await work(() => void (firstTokenSeconds ??= elapsed())).catch((thrown) => {
      const failure = failureOf(thrown);
      finish(markFailed(span, failure), failure.spend);
      throw thrown;
    });
    const result = fromRecord(record);
    const { content, finishReason, spend } = result;
    span.setAttribute('gen_ai.response.finish_reasons', [finishReason]);
    if (showsContent(span))
      span.setAttribute('gen_ai.output.messages', messagesOf([{ role: 'assistant', content, finishReason }]));
    finish('success', spend);
    countRejectedCalls(result, setup);
    return record;
  }
  return inTrace(request.trace, () => inSpan('ai.run_model', { kind: SpanKind.CLIENT, attributes }, attempt));
}

/** Gives one attempt at a tool its span and its metrics. A step of the worker's own only hands the trace on. */
export function observeTool(
  request: ToolRequest,
  work: () => Promise<Stored<ToolResult>>,
): Promise<Stored<ToolResult>> {
  const { step, model, call, trace, builtin } = request;
  if (builtin) return inTrace(trace, work);
  const labels = { workflow: workflowName(), tool: step.name };
  const attributes = {
    ...stepAttributes(request),
    'gen_ai.operation.name': 'execute_tool',
    'gen_ai.tool.name': step.name,
    'gen_ai.tool.type': 'function',
    'gen_ai.tool.call.id': model?.toolCallId,
    'gen_ai.agent.name': model && labels.workflow,
    'gen_ai.conversation.id': call.sessionId,
  };
  const elapsed = stopwatch();

  async function attempt(span: Span): Promise<Stored<ToolResult>> {
    if (showsContent(span)) span.setAttribute('gen_ai.tool.call.arguments', contentOf(request.input));
    const record = await work().catch((thrown) => {
      countToolCall({ ...labels, status: markFailed(span, failureOf(thrown)) }, elapsed());
      throw thrown;
    });
    if (showsContent(span))
      span.setAttribute('gen_ai.tool.call.result', contentOf(fromRecord(record).output));
    countToolCall({ ...labels, status: 'success' }, elapsed());
    return record;
  }
  return inTrace(trace, () => inSpan('ai.run_tool', { kind: SpanKind.INTERNAL, attributes }, attempt));
}

/** Counts the calls that were refused, which reach no activity. A name that the model invented is never a label. */
function countRejectedCalls({ calls, content }: ModelResult, { tools = [] }: CallSetup): void {
  for (const { index } of calls.filter(({ error }) => error)) {
    const offered = tools.find(({ name }) => name === fieldsOf(content[index]).toolName);
    const tool = offered?.from === 'mcp' ? offered.target : (offered?.name ?? 'unknown');
    countToolCall({ workflow: workflowName(), tool, status: 'rejected' });
  }
}

/** An error's message may quote a prompt or a tool's data, so it counts as content. */
function markFailed(span: Span, { kind, error }: AttemptFailure): CallStatus {
  if (kind === 'cancelled' || kind === 'handed-over') {
    span.setAttribute('perdure.stopped', kind);
    return 'cancelled';
  }
  span.setAttribute('error.type', error.name);
  if (error.name === 'ModelCallError') span.setAttribute('perdure.error.reason', String(error.reason));
  if (typeof error.statusCode === 'number') span.setAttribute('http.response.status_code', error.statusCode);
  span.setStatus({ code: SpanStatusCode.ERROR, message: recordsContent() ? error.message : undefined });
  return 'error';
}

function stepAttributes({ step, attempt }: Attempt): Attributes {
  const { workflowId } = Context.current().info.workflowExecution!;
  return {
    'perdure.run.name': workflowName(),
    'perdure.workflow.id': workflowId,
    'perdure.step.id': stepIdOf(workflowId, step.number),
    'perdure.step.kind': step.kind,
    'perdure.attempt': attempt,
  };
}

function requestAttributes({ request: { agent }, model, setup }: ModelCall, provider: string): Attributes {
  const { settings = {} } = setup;
  return {
    'gen_ai.operation.name': 'chat',
    'gen_ai.provider.name': provider,
    'gen_ai.request.model': model.modelId,
    'gen_ai.request.max_tokens': settings.maxOutputTokens,
    'gen_ai.request.temperature': settings.temperature,
    'gen_ai.request.top_p': settings.topP,
    'gen_ai.request.top_k': settings.topK,
    'gen_ai.request.seed': settings.seed,
    'gen_ai.output.type': setup.output ? 'json' : 'text',
    'gen_ai.agent.name': agent && workflowName(),
    'gen_ai.conversation.id': agent?.context.sessionId,
    'perdure.model': model.name,
  };
}

function promptAttributes({ setup: { instructions }, messages }: ModelCall): Attributes {
  const parts = [instructions ?? []]
    .flat()
    .map((each) => ({ type: 'text', content: typeof each === 'string' ? each : each.content }));
  return {
    'gen_ai.system_instructions': parts.length > 0 ? contentOf(parts) : undefined,
    'gen_ai.input.messages': messagesOf(messages),
  };
}

function spendAttributes({ usage, costUsd }: Spend): Attributes {
  return {
    'gen_ai.usage.input_tokens': usage.inputTokens,
    'gen_ai.usage.output_tokens': usage.outputTokens,
    'gen_ai.usage.cache_read.input_tokens': usage.cacheReadTokens,
    'gen_ai.usage.cache_creation.input_tokens': usage.cacheWriteTokens,
    'gen_ai.usage.reasoning.output_tokens': usage.reasoningTokens,
    'perdure.usage.estimated': usage.estimatedCalls > 0 || undefined,
    ...(usage.unpricedCalls > 0 ? { 'perdure.usage.unpriced': true } : { 'perdure.cost_usd': costUsd }),
  };
}

function showsContent(span: Span): boolean {
  return span.isRecording() && recordsContent();
}

/** Gives the seconds since it was made. */
function stopwatch(): () => number {
  const startedAt = performance.now();
  return () => (performance.now() - startedAt) / 1_000;
}
