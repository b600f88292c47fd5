import {
  type Attributes,
  type Context,
  context,
  createTraceState,
  isSpanContextValid,
  type ProxyTracerProvider,
  ROOT_CONTEXT,
  type Span,
  type SpanContext,
  SpanKind,
  SpanStatusCode,
  trace,
} from '@opentelemetry/api';
import type { TraceParent } from '../protocol/stored/trace.js';

export const SCOPE = '@perdure/sdk';

const TRACEPARENT = /^(?!ff)[\da-f]{2}-([\da-f]{32})-([\da-f]{16})-([\da-f]{2})(?:-|$)/;

/** Whether this process has a tracer provider: the provider of `initObservability`, or the app's own. */
export function isTracing(): boolean {
  const provider = trace.getTracerProvider() as ProxyTracerProvider;
  return provider.getDelegateTracer(SCOPE) !== undefined;
}

/** The caller's active span. The app's propagator is not asked, since its baggage must stay out of history. */
export function activeTrace(): TraceParent | undefined {
  return toTraceParent(trace.getSpanContext(context.active()));
}

/** Opens a trace for a run that was started outside any, so that all its steps and children share one. */
export function newTrace(name: string, runId: string): TraceParent | undefined {
  const attributes = { 'perdure.run.name': name, 'perdure.run.id': runId };
  const span = trace.getTracer(SCOPE).startSpan('ai.start_run', { attributes }, ROOT_CONTEXT);
  span.end();
  return toTraceParent(span.spanContext());
}

/** Makes `parent` the active span while the work runs. */
export function inTrace<Result>(parent: TraceParent | undefined, work: () => Result): Result {
  return context.with(contextOf(parent), work);
}

/** Runs the work in a new span below the active one, and ends the span with it. */
export function inSpan<Result>(
  name: string,
  options: { kind: SpanKind; attributes: Attributes },
  work: (span: Span) => Promise<Result>,
): Promise<Result> {
  return trace
    .getTracer(SCOPE)
    .startActiveSpan(name, options, (span) => work(span).finally(() => span.end()));
}

/**
 * Handles a request within a span, which ends when the response's headers are ready. Its parent is the
 * span of the app's own HTTP instrumentation, or else the request's `traceparent`.
 */
export function inRequestSpan(
  { method, headers }: Request,
  route: string,
  respond: () => Promise<Response>,
): Promise<Response> {
  if (!isTracing()) return respond();
  const attributes = { 'http.request.method': method, 'http.route': route };
  const traced = (): Promise<Response> =>
    inSpan(`${method} ${route}`, { kind: SpanKind.SERVER, attributes }, async (span) => {
      const response = await respond();
      span.setAttribute('http.response.status_code', response.status);
      if (response.status >= 500) span.setStatus({ code: SpanStatusCode.ERROR });
      return response;
    });
  if (activeTrace()) return traced();
  const traceparent = headers.get('traceparent') ?? '';
  return inTrace({ traceparent, tracestate: headers.get('tracestate') ?? undefined }, traced);
}

function toTraceParent(span: SpanContext | undefined): TraceParent | undefined {
  if (!span || !isSpanContextValid(span)) return undefined;
  const flags = span.traceFlags.toString(16).padStart(2, '0');
  return {
    traceparent: `00-${span.traceId}-${span.spanId}-${flags}`,
    tracestate: span.traceState?.serialize() || undefined,
  };
}

/** A parent that is malformed counts as none, as the standard asks. */
function contextOf(parent: TraceParent | undefined): Context {
  const [, traceId = '', spanId = '', flags = ''] = TRACEPARENT.exec(parent?.traceparent ?? '') ?? [];
  const span = { traceId, spanId, traceFlags: Number.parseInt(flags, 16), isRemote: true };
  if (!isSpanContextValid(span)) return ROOT_CONTEXT;
  return trace.setSpanContext(ROOT_CONTEXT, { ...span, traceState: createTraceState(parent!.tracestate) });
}
