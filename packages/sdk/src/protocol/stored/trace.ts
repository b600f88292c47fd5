/** A span as W3C Trace Context names it. Workflow code only hands it on: spans are made outside the sandbox. */
export interface TraceParent {
  traceparent: string;
  tracestate?: string;
}
