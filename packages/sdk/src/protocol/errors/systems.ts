import { PerdureError } from './base.js';

/** The session is in the middle of a turn, and the message was sent with `whenBusy: 'reject'`. */
export class SessionBusyError extends PerdureError {
  override name = 'SessionBusyError';
  constructor(readonly sessionId: string) {
    super(`Session "${sessionId}" is busy. Wait for its turn to end, or send with whenBusy: 'queue'.`);
  }
}

/** A session or a service has as many messages waiting as it takes. The message was not accepted. */
export class MailboxFullError extends PerdureError {
  override name = 'MailboxFullError';
  constructor(
    readonly id: string,
    readonly capacity: number,
  ) {
    super(`"${id}" has ${capacity} messages waiting, and takes no more. Send again when it has caught up.`);
  }
}

/** No worker accepted a message in time. It may still arrive, so send it again with the same `messageId`. */
export class DeliveryTimeoutError extends PerdureError {
  override name = 'DeliveryTimeoutError';
  constructor(
    readonly id: string,
    readonly taskQueue: string,
    what = `accepted the message for "${id}" within a minute. Start one, and send again with the same messageId.`,
  ) {
    super(`No worker on the task queue "${taskQueue}" ${what}`);
  }
}

export class AskTimeoutError extends PerdureError {
  override name = 'AskTimeoutError';
  constructor(
    readonly serviceId: string,
    readonly handler: string,
    readonly timeoutMs: number,
  ) {
    super(`"${serviceId}" did not answer "${handler}" within ${timeoutMs} ms. It may still handle it.`);
  }
}

/** An ask went to a service that is itself waiting for the asker. */
export class DeadlockError extends PerdureError {
  override name = 'DeadlockError';
  constructor(readonly chain: string[]) {
    super(`This ask would wait on itself: ${chain.join(' → ')}. Use send for one of them.`);
  }
}

/** A service's handler called `ctx.reject()`. */
export class MessageRejectedError extends PerdureError {
  override name = 'MessageRejectedError';
  constructor(readonly reason: string) {
    super(`The service rejected the message: ${reason}`);
  }
}

/** A run that this one was linked to has failed, or was cancelled. Its error is the `cause`. */
export class LinkedRunError extends PerdureError {
  override name = 'LinkedRunError';
  constructor(
    readonly runId: string,
    why: string,
  ) {
    super(`The linked run "${runId}" ended: ${why}`);
  }
}

/** A supervisor's children failed more often than it may restart them. The last error is the `cause`. */
export class RestartBudgetError extends PerdureError {
  override name = 'RestartBudgetError';
  constructor(
    readonly child: string,
    readonly maxRestarts: number,
    readonly withinMs: number,
  ) {
    super(
      `"${child}" needs a restart, and its supervisor has made its ${maxRestarts} within ${withinMs} ms.`,
    );
  }
}
