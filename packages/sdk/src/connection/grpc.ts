export const GRPC = {
  invalidArgument: 3,
  deadlineExceeded: 4,
  notFound: 5,
  permissionDenied: 7,
  resourceExhausted: 8,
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
