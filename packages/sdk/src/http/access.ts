import { FrontendHandlerError } from './errors.js';

/** What a request is about to do. */
export interface Access {
  /** `send` is a chat message, `approve` either response to an approval, and a chat's stop is `cancel`. `codec` is for operators only: it decrypts any payload. */
  action:
    | 'start'
    | 'list'
    | 'read'
    | 'send'
    | 'signal'
    | 'approve'
    | 'cancel'
    | 'interrupt'
    | 'resume'
    | 'retry'
    | 'codec';
  /** The definition at the top of the run's tree. Absent for `list`, and for a run that does not exist. */
  workflowType?: string;
  /** The run that the request names. For `start`, the id that it asks for, if any. */
  runId?: string;
  /** The top-level run or the session's workflow that `runId` belongs to. */
  workflowId?: string;
  /** The chat's id, also for a session's turn and the runs below it. */
  sessionId?: string;
}

/**
 * Allows a request with `true` or `{ userId }`, which tools and factories then get. Anything else is a 403.
 * Throw a `FrontendHandlerError` for another status. The request's body has been read.
 */
export type Authorize = (request: Request, access: Access) => Verdict | Promise<Verdict>;

type Verdict = boolean | { userId?: string } | null | undefined;

/** Returns nothing for a request that is refused. */
export async function askAccess(
  authorize: Authorize | undefined,
  request: Request,
  access: Access,
): Promise<{ userId?: string } | undefined> {
  const verdict = authorize ? await authorize(request, access) : true;
  if (verdict === true) return {};
  // A hook that returns a `Response` or an `Error` means to refuse.
  const isGrant =
    verdict && typeof verdict === 'object' && !(verdict instanceof Response || verdict instanceof Error);
  return isGrant ? { userId: verdict.userId } : undefined;
}

export async function assertAccess(...question: Parameters<typeof askAccess>): Promise<{ userId?: string }> {
  const grant = await askAccess(...question);
  if (!grant) throw new FrontendHandlerError('You are not allowed to do that.', 'FORBIDDEN', 403);
  return grant;
}
