import { workflowInfo } from '@temporalio/workflow';
import type { FinalStatus } from '../../protocol/api/events.js';
import { subtractSpend } from '../../protocol/api/usage.js';
import { MessageRejectedError, RunCancelledError } from '../../protocol/errors/index.js';
import { toErrorRecord } from '../../protocol/stored/error-record.js';
import { runIdOf } from '../../protocol/stored/ids.js';
import { hasStarted, type InboxState, type OpenMessage } from '../../protocol/stored/inbox.js';
import { toRecord } from '../../protocol/stored/records.js';
import type { Carried, Outcome } from '../../protocol/stored/run-records.js';
import {
  CANCEL_TURN_SIGNAL,
  CLOSE_SIGNAL,
  INTERRUPT_SIGNAL,
  RESUME_SIGNAL,
  type Steer,
  UNATTENDED_SIGNAL,
} from '../../protocol/stored/signals.js';
import { fieldsOf } from '../../protocol/util/values.js';
import { announceEnd } from '../execution/announce-end.js';
import { waitUntil } from '../execution/wait.js';
import type { Ending } from '../run/ending.js';
import { routeSignals } from '../run/route-signals.js';
import { Run, type RunOptions } from '../run/run.js';
import { Inbox, type InboxRules } from './inbox.js';

/** A turn ends, is put back for later, or goes on in the next execution. */
export type TurnEnding = { output: unknown } | { deferred: true } | { continues: true };

/** What makes a host a session or a service. */
export interface Behaviour extends InboxRules {
  /** What each turn's run starts with. */
  optionsFor(message: OpenMessage): Partial<RunOptions>;
  /** @param isStarted Whether the turn began in an earlier execution. */
  perform(run: Run, message: OpenMessage, isStarted: boolean): Promise<TurnEnding>;
  /** All that the next execution needs, but the inbox. */
  carry(): Partial<Carried>;
  /** What an error calls the carried data when it is too large. */
  subject: string;
  /** What to do after so long with nothing to do, if anything. */
  whenIdle(): { afterMs: number; action: 'close' | 'roll-over' } | undefined;
  /** Returns whether it has dealt with a user's signal. */
  takesSignal?(name: string, payload: unknown): boolean;
  /** Called once nothing can change how the turn ends, before that is recorded. */
  onTurnEnd?(message: OpenMessage, hasSucceeded: boolean): void;
  /** Whether history holds the state as the last turn left it, where that is not always so. */
  isStateRecorded?: boolean;
  /** Called when the host is told to close. */
  onClose?(): void;
}

/** Takes a host's messages one at a time, until it is closed or must continue as new. */
export class Turns {
  readonly inbox: Inbox;
  /** The turn under way. */
  current?: { message: OpenMessage; run: Run };
  isClosing = false;
  /** Why the host could not continue as new when it last had to. */
  tooLarge?: unknown;
  /** Set once the next execution is to do all further work. */
  isRollingOver = false;
  #handled = 0;

  /** @param root The run that stands for the whole host. It adds up the turns' spend. */
  constructor(
    private readonly root: Run,
    private readonly behaviour: Behaviour,
  ) {
    this.inbox = new Inbox(root.execution, behaviour);
  }

  async run(): Promise<Ending> {
    const { root, inbox, behaviour } = this;
    routeSignals(
      () => this.current?.run ?? root,
      (name, payload) => this.#takes(name, payload),
    );
    inbox.listen();
    for (const message of inbox.open.filter(({ cancelled }) => cancelled)) this.cancel(message);
    if (root.execution.envelope.carried?.inbox?.isClosing) this.#close();
    void root.lifecycle.cancelled.then(() => this.current?.run.cancel());
    const next = (): OpenMessage | undefined => inbox.open.find(({ deferred }) => !deferred);

    for (;;) {
      const idle = behaviour.whenIdle();
      const isDue = (): boolean => root.isCancelled || this.isClosing || next() !== undefined || this.#isLong;
      const hasWaited = !(await waitUntil(isDue, idle?.afterMs)) && !isDue();
      if (root.isCancelled) throw new RunCancelledError(root.id);
      if ((this.isClosing && !next()) || (hasWaited && idle!.action === 'close')) {
        inbox.isSealed = true;
        const error = toErrorRecord(
          new MessageRejectedError('it was closed while the message was deferred.'),
        );
        await Promise.all(inbox.open.splice(0).map((message) => this.#end(message, 'failed', { error })));
        return { output: undefined };
      }
      if ((hasWaited || this.#isLong) && !this.isClosing && (await this.#canRollOver()))
        return this.#rollOver();
      const message = next();
      if (message && (await this.#take(message)) === 'continues') return this.#rollOver();
    }
  }

  /** Throws unless the next execution could be given all that this one holds. */
  async assertCarriable(carried = this.behaviour.carry()): Promise<void> {
    const { root, inbox } = this;
    if (this.isClosing) throw new Error('A host that is closing stays in this execution.');
    inbox.isSealed = true;
    try {
      const next = root.execution.next({ spend: root.ledger.spend, ...carried, inbox: inbox.state });
      await root.outbox.fit([toRecord(next)], this.behaviour.subject);
    } catch (error) {
      inbox.isSealed = false;
      throw error;
    }
  }

  cancel(message: OpenMessage): void {
    if (this.current?.message === message) return this.current.run.cancel();
    if (this.isRollingOver) return void (message.cancelled = true);
    this.inbox.remove(message);
    void this.#end(message, 'cancelled', {
      error: toErrorRecord(new RunCancelledError(this.#idOf(message))),
    });
  }

  /** Has a turn's approvals denied, also its descendants' and those that are still to come. */
  leave(message: OpenMessage, reason: string | undefined): void {
    message.unattended ??= reason;
    if (this.current?.message === message) this.current.run.approvals.leave(reason);
  }

  /** Whether Temporal suggests a new execution. A host acts on that at most once after each turn. */
  get #isLong(): boolean {
    return this.#handled > 0 && workflowInfo().continueAsNewSuggested;
  }

  async #canRollOver(): Promise<boolean> {
    const { root, behaviour } = this;
    this.#handled = 0;
    this.tooLarge = undefined;
    try {
      await this.assertCarriable();
      return true;
    } catch {
      // If it is only the waiting messages that do not fit, handling them will mend that.
      await root.outbox
        .fit([toRecord(behaviour.carry())], behaviour.subject)
        .catch((error) => (this.tooLarge = error));
      return false;
    }
  }

  #rollOver(): Ending {
    this.isRollingOver = true;
    const inbox = (): InboxState => ({ ...this.inbox.state, isClosing: this.isClosing || undefined });
    return { carry: () => ({ ...this.behaviour.carry(), inbox: inbox() }) };
  }

  async #take(message: OpenMessage): Promise<'continues' | undefined> {
    const { root, inbox, behaviour } = this;
    const { execution, outbox } = root;
    const { turn, retry, budget, waiters, trace, interrupted, unattended } = message;
    const spend = message.spend ?? retry?.spend;
    const run = new Run(execution, {
      id: this.#idOf(message),
      budget,
      waiters,
      trace,
      spend,
      interrupted,
      unattended,
      ...behaviour.optionsFor(message),
    });

    this.current = { message, run };
    const isStarted = hasStarted(message);
    message.spend = run.ledger.spend;
    if (!isStarted) await outbox.record({ type: 'turn-start', turn });

    let ending = await run.perform(() => behaviour.perform(run, message, isStarted));
    if ('output' in ending) {
      await run.lifecycle.untilResumed();
      const subject = `The result of "${run.id}"`;
      const { output } = ending;
      ending = await (async () => outbox.fit([toRecord({ output }, subject)], subject))().then(
        () => ({ output }),
        (error: unknown) => ({ error }),
      );
    }
    root.ledger.add(subtractSpend(run.ledger.spend, spend));
    message.spend = run.ledger.spend;
    message.trace = run.trace;
    this.current = undefined;
    this.#handled++;

    if (run.isCancelled) ending = { error: new RunCancelledError(run.id) };

    if ('continues' in ending) return 'continues';
    behaviour.onTurnEnd?.(message, 'output' in ending);
    if ('deferred' in ending) {
      Object.assign(message, {
        deferred: true,
        wasDeferred: true,
        spend: undefined,
        retry: { turn, spend: run.ledger.spend, steps: 0 },
      });
      await outbox.record({ type: 'turn-deferred', turn });
      return undefined;
    }
    inbox.remove(message);
    inbox.isSealed = this.isClosing;
    if ('output' in ending) await this.#end(message, 'completed', ending);
    else
      await this.#end(message, run.isCancelled ? 'cancelled' : 'failed', {
        error: toErrorRecord(ending.error),
      });
    return undefined;
  }

  #end(message: OpenMessage, status: FinalStatus, outcome: Outcome): Promise<void> {
    announceEnd(this.#idOf(message));
    for (const waiting of this.inbox.open) waiting.deferred = undefined;
    const { isStateRecorded } = this.behaviour;
    return this.root.outbox.record({
      type: 'turn-end',
      turn: message.turn,
      status,
      outcome,
      isStateRecorded,
    });
  }

  #takes(name: string, payload: unknown): boolean {
    if (name === CLOSE_SIGNAL) {
      this.#close();
      return true;
    }
    if (![INTERRUPT_SIGNAL, RESUME_SIGNAL, CANCEL_TURN_SIGNAL, UNATTENDED_SIGNAL].includes(name)) {
      return this.behaviour.takesSignal?.(name, payload) ?? false;
    }
    const { turn, reason } = fieldsOf<Steer>(payload);
    const message = this.inbox.open.find((open) => open.turn === turn);
    if (message && name === CANCEL_TURN_SIGNAL) this.cancel(message);
    else if (message && name === UNATTENDED_SIGNAL) this.leave(message, reason);
    else if (message) {
      message.interrupted = name === INTERRUPT_SIGNAL || undefined;
      if (this.current?.message === message)
        this.current.run.lifecycle.setInterrupted(name === INTERRUPT_SIGNAL);
    }
    return true;
  }

  #close(): void {
    this.isClosing = this.inbox.isSealed = true;
    for (const message of this.inbox.open.filter(({ interrupted }) => interrupted)) this.cancel(message);
    this.behaviour.onClose?.();
  }

  #idOf({ turn }: OpenMessage): string {
    return runIdOf({ workflowId: this.root.id, turn });
  }
}
