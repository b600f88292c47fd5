import { defaultGrpcRetryOptions, makeGrpcRetryInterceptor } from '@temporalio/client';
import { fieldsOf } from '../protocol/util/values.js';

type Interceptor = ReturnType<typeof makeGrpcRetryInterceptor>;

export const GRPC = {
  cancelled: 1,
  unknown: 2,
  invalidArgument: 3,
  deadlineExceeded: 4,
  notFound: 5,
  permissionDenied: 7,
  resourceExhausted: 8,
  failedPrecondition: 9,
  aborted: 10,
  internal: 13,
  unavailable: 14,
  unauthenticated: 16,
};

const CLOSED = 'The client is closed.';

/** The gRPC status of an error, also where Temporal's client has wrapped it. */
export function grpcCodeOf(error: unknown): number | undefined {
  return statusOf(error).code;
}

/** What the server said of a call that it refused as invalid. Empty for any other error. */
export function refusalOf(error: unknown): string {
  const { code, message = '' } = statusOf(error);
  // Not its `details`, which a worker's connection lacks, and which for update-with-start say nothing.
  return code === GRPC.invalidArgument ? message.replace(/^3 INVALID_ARGUMENT: /, '') : '';
}

/** A server cancels a call whose deadline it notices first, so that counts too, unless `close()` did it. */
export function isTransient(error: unknown): boolean {
  const { cancelled, deadlineExceeded, resourceExhausted, internal, unavailable } = GRPC;
  const { code = 0, details } = statusOf(error);
  if (code === cancelled) return details !== CLOSED;
  return [deadlineExceeded, resourceExhausted, internal, unavailable].includes(code);
}

function statusOf(error: unknown): { code?: number; details?: string; message?: string } {
  const status = fieldsOf(error);
  return typeof status.code === 'number' ? status : status.cause ? statusOf(status.cause) : {};
}

export const CHANNEL_ARGS = {
  // Temporal's own default for this has a misspelled key, so a page of history over 4 MB could not be read.
  'grpc.max_receive_message_length': 128 * 1024 * 1024,
  // By default, connections to one address share a socket, and with it a proxy's limit on streams.
  'grpc.use_local_subchannel_pool': 1,
  // By default, a server that is back after a long outage would go unnoticed for up to two minutes.
  'grpc.max_reconnect_backoff_ms': 2_000,
};

/** Temporal's retries, except that one which falls due after `close()` fails its call, and not the process. */
export function retryInterceptor(): Interceptor {
  const retrying = makeGrpcRetryInterceptor(defaultGrpcRetryOptions());
  return (options, nextCall) =>
    retrying(options, (nextOptions) => {
      try {
        return nextCall(nextOptions);
      } catch {
        return closedCall as ReturnType<typeof nextCall>;
      }
    });
}

const closedCall: object = {
  start(
    metadata: unknown,
    listener: { onReceiveMessage(message: null): void; onReceiveStatus(status: object): void },
  ) {
    listener.onReceiveMessage(null);
    listener.onReceiveStatus({ code: GRPC.cancelled, details: CLOSED, metadata });
  },
  sendMessage() {},
  sendMessageWithContext() {},
  halfClose() {},
  startRead() {},
};
