import { defaultGrpcRetryOptions, makeGrpcRetryInterceptor } from '@temporalio/client';

type Interceptor = ReturnType<typeof makeGrpcRetryInterceptor>;

export const GRPC = {
  cancelled: 1,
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

/** The gRPC status of an error, also where Temporal's client has wrapped it. */
export function grpcCodeOf(error: unknown): number | undefined {
  const { code, cause } = Object(error);
  return typeof code === 'number' ? code : cause && grpcCodeOf(cause);
}

export function isTransient(error: unknown): boolean {
  const { deadlineExceeded, resourceExhausted, internal, unavailable } = GRPC;
  return [deadlineExceeded, resourceExhausted, internal, unavailable].includes(grpcCodeOf(error) ?? 0);
}

/** Temporal's own default for this has a misspelled key, so a page of history over 4 MB could not be read. */
export const CHANNEL_ARGS = { 'grpc.max_receive_message_length': 128 * 1024 * 1024 };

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
    listener.onReceiveStatus({ code: GRPC.cancelled, details: 'The client is closed.', metadata });
  },
  sendMessage() {},
  sendMessageWithContext() {},
  halfClose() {},
  startRead() {},
};
