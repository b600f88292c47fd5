import { messageOf } from '../protocol/stored/error-record.js';
import type { Logger } from '../protocol/util/logger.js';
import { fieldsOf } from '../protocol/util/values.js';
import type { RedisTarget } from './redis-target.js';

/** A problem that lasts is repeated at the first interval, and one that comes and goes at the second. */
const LASTING_INTERVAL_MS = 60_000;
const RECURRING_INTERVAL_MS = 5_000;

const CREDENTIALS = 'Correct the user and the password in its URL.';
const PRIMARY = 'Point the URL at the primary, at a name that follows it, or at a Sentinel.';
const CERTIFICATE = /CERT|SSL|TLS|SIGNATURE/;

/** By the first word of Redis's reply. */
const REMEDIES: Record<string, string> = {
  NOAUTH: CREDENTIALS,
  WRONGPASS: CREDENTIALS,
  NOPERM:
    'Allow its user XADD, XRANGE, PEXPIRE, PUBLISH, SUBSCRIBE and UNSUBSCRIBE, on the keys and channels of the prefix.',
  OOM: 'Raise its maxmemory, or set a maxmemory-policy such as volatile-lru.',
  READONLY: PRIMARY,
  MASTERDOWN: PRIMARY,
  MISCONF: 'Mend its disk, or turn its persistence off.',
  CLUSTERDOWN: 'Restore the failed nodes of the Cluster.',
};

/** The server answers, but is not the one that is needed. */
export class WrongServerError extends Error {
  constructor(
    message: string,
    readonly remedy: string,
  ) {
    super(message);
  }
}

/** The first word of an error that Redis itself sent, such as `OOM`. */
export function replyCodeOf(error: unknown): string | undefined {
  return fieldsOf(error).name === 'ReplyError' ? messageOf(error).split(' ')[0] : undefined;
}

/** The cause and then the remedy, with no password. */
export function explainRedisProblem(target: RedisTarget, error: unknown): string {
  const code = String(fieldsOf(error).code ?? '');
  // A server that lacks a command quotes its arguments.
  let cause = (messageOf(error) || code).replace(/, with args beginning with.*/s, '');
  for (const secret of [target.clientOptions.password, target.sentinel?.password])
    if (secret) cause = cause.replaceAll(secret, '***');
  const say = (state: string, remedy: string): string =>
    `Redis at ${target.label} ${state} (${cause}). ${remedy}`;

  if (error instanceof WrongServerError) return say('cannot be used', error.remedy);
  const reply = replyCodeOf(error);
  if (reply)
    return say('refused a command', REMEDIES[reply] ?? 'Check its log, and that it is Redis 6.2 or later.');
  if (CERTIFICATE.test(code))
    return say(
      'failed the TLS handshake',
      'Check caFile, certFile, keyFile and servername in its URL, or the tls option.',
    );
  return say(
    'is unreachable',
    'Start it, or correct PERDURE_REDIS_URL or the url option. TLS needs rediss://.',
  );
}

export type RedisOperation = 'connect' | 'stay' | 'check' | 'write' | 'publish' | 'read' | 'subscribe';

/** Warns of each kind of problem at once, and then sparingly, since a failure may come with every token. */
export class RedisWarnings {
  readonly #given = new Map<string, { atMs: number; operation: RedisOperation; isOver: boolean }>();

  constructor(
    private readonly target: RedisTarget,
    private readonly logger: Logger,
  ) {}

  failed(operation: RedisOperation, error: unknown): void {
    const kind = error instanceof WrongServerError ? error.remedy : (replyCodeOf(error) ?? 'connection');
    const last = this.#given.get(kind);
    const atMs = Date.now();
    if (last && atMs - last.atMs < (last.isOver ? RECURRING_INTERVAL_MS : LASTING_INTERVAL_MS)) return;
    this.#given.set(kind, { atMs, operation, isOver: false });
    this.logger.warn(`${explainRedisProblem(this.target, error)} Answers arrive whole until it works again.`);
  }

  worked(operation: RedisOperation): void {
    for (const warning of this.#given.values()) warning.isOver ||= warning.operation === operation;
  }
}
