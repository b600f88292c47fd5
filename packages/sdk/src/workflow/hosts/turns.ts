import { workflowInfo } from '@temporalio/workflow';
import type { FinalStatus } from '../../protocol/api/events.js';
import { subtractSpend } from '../../protocol/api/usage.js';
import { MessageRejectedError, RunCancelledError } from '../../protocol/errors/index.js';
import { toErrorRecord } from '../../protocol/stored/error-record.js';
import { runIdOf } from '../../protocol/stored/ids.js';
import {
  CANCEL_TURN_SIGNAL,
  CLOSE_SIGNAL,
  type InboxState,
  type OpenLetter,
} from '../../protocol/stored/inbox.js';
import { toRecord } from '../../protocol/stored/records.js';
import {
  type Carried,
  INTERRUPT_SIGNAL,
  type Outcome,
  RESUME_SIGNAL,
  type Steer,
  UNATTENDED_SIGNAL,
} from '../../protocol/stored/run-records.js';
import { announceEnd } from '../execution/announce-end.js';
import { waitUntil } from '../execution/wait.js';
import type { Ending } from '../run/ending.js';
import { Run, type RunOptions } from '../run/run.js';
import { Inbox, type InboxRules } from './inbox.js';

/** A turn ends, is put back for later, or goes on in the next execution. */
export type TurnEnding = { output: unknown } | { deferred: true } | { continues: true };

/** What makes a host a session or a service. */
export interface Behaviour extends InboxRules {
  /** What each turn's run starts with. */
  optionsFor(letter: OpenLetter): Partial<RunOptions>;
  /** @param isStarted Whether the turn began in an earlier execution. */
  perform(run: Run, letter: OpenLetter, isStarted: boolean): Promise<TurnEnding>;
  /** All that the next execution needs, but the inbox. */
  carry(): Partial<Carried>;
  /** Names that in the error for when it is too large. */
  subject: string;
  /** What to do after so long with nothing to do, if anything. */
  whenIdle(): { afterMs: number; action: 'close' | 'roll-over' } | undefined;
  /** Says whether it has dealt with a user's signal. */
  takesSignal?(name: string, payload: unknown): boolean;
  /** Called once nothing can change how the turn ends, before that is recorded. */
  onTurnEnd?(letter: OpenLetter, hasSucceeded: boolean): void;
  /** Called when the host is told to close. */
  onClose?(): void;
}

/** Takes a host's letters one at a time, until it is closed or must continue as new. */
export class Turns {
  readonly inbox: Inbox;
  /** The turn under way. */
  current?: { letter: OpenLetter; run: Run };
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
    this.inbox = new Inbox(root.host, behaviour);
  }

  async run(): Promise<Ending> {
    const { root, inbox, behaviour } = this;
    root.steering.listen((name, payload) => this.#takes(name, payload));
    inbox.listen();
    for (const letter of inbox.open.filter(({ cancelled }) => cancelled)) this.cancel(letter);
    if (root.host.envelope.carried?.inbox?.isClosing) this.#close();
    void root.cancelled.then(() => this.current?.run.cancel());
    const next = (): OpenLetter | undefined => inbox.open.find(({ deferred }) => !deferred);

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
        await Promise.all(inbox.open.splice(0).map((letter) => this.#end(letter, 'failed', { error })));
        return { output: undefined };
      }
      if ((hasWaited || this.#isLong) && !this.isClosing && (await this.#canRollOver()))
        return this.#rollOver();
      const letter = next();
      if (letter && (await this.#take(letter)) === 'continues') return this.#rollOver();
    }
  }

  /** Throws unless the next execution could be given all that this one holds. */
  async assertCarriable(carried = this.behaviour.carry()): Promise<void> {
    const { root, inbox } = this;
    if (this.isClosing) throw new Error('A host that is closing stays in this execution.');
    inbox.isSealed = true;
    try {
      const next = root.host.next({ spend: root.ledger.spend, ...carried, inbox: inbox.state });
      await root.outbox.fit([toRecord(next)], this.behaviour.subject);
    } catch (error) {
      inbox.isSealed = false;
      throw error;
    }
  }

  cancel(letter: OpenLetter): void {
    if (this.current?.letter === letter) return this.current.run.cancel();
    if (this.isRollingOver) return void (letter.cancelled = true);
    this.inbox.remove(letter);
    void this.#end(letter, 'cancelled', { error: toErrorRecord(new RunCancelledError(this.#idOf(letter))) });
  }

  /** Has a turn's approvals denied, also its descendants' and those that are still to come. */
  leave(letter: OpenLetter, reason: string | undefined): void {
    letter.unattended ??= reason;
    if (this.current?.letter === letter) this.root.steering.leave(reason);
  }

  /** Whether Temporal suggests a new execution. It is heard once after each turn. */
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
      // If it is only the waiting letters that do not fit, handling them will mend that.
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

  async #take(letter: OpenLetter): Promise<'continues' | undefined> {
    const { root, inbox, behaviour } = this;
    const { host, outbox, steering } = root;
    const { turn, retry, budget, waiters, trace } = letter;
    const spend = letter.spend ?? retry?.spend;
    const run = new Run(host, {
      id: this.#idOf(letter),
      budget,
      waiters,
      trace,
      spend,
      ...behaviour.optionsFor(letter),
    });
    steering.reset(letter);
    this.current = { letter, run };
    const isStarted = letter.spend !== undefined;
    letter.spend = run.ledger.spend;
    if (!isStarted) await outbox.record({ type: 'turn-start', turn });

    let ending = await run.perform(() => behaviour.perform(run, letter, isStarted));
    if ('output' in ending) {
      await steering.untilResumed();
      const subject = `The result of "${run.id}"`;
      const { output } = ending;
      ending = await (async () => outbox.fit([toRecord({ output }, subject)], subject))().then(
        () => ({ output }),
        (error: unknown) => ({ error }),
      );
    }
    root.ledger.add(subtractSpend(run.ledger.spend, spend));
    letter.spend = run.ledger.spend;
    letter.trace = run.trace;
    this.current = undefined;
    this.#handled++;
    steering.reset();
    if (run.isCancelled) ending = { error: new RunCancelledError(run.id) };

    if ('continues' in ending) return 'continues';
    behaviour.onTurnEnd?.(letter, 'output' in ending);
    if ('deferred' in ending) {
      Object.assign(letter, {
        deferred: true,
        wasDeferred: true,
        spend: undefined,
        retry: { turn, spend: run.ledger.spend, steps: 0 },
      });
      await outbox.record({ type: 'turn-deferred', turn });
      return undefined;
    }
    inbox.remove(letter);
    inbox.isSealed = this.isClosing;
    if ('output' in ending) await this.#end(letter, 'completed', ending);
    else
      await this.#end(letter, run.isCancelled ? 'cancelled' : 'failed', {
        error: toErrorRecord(ending.error),
      });
    return undefined;
  }

  #end(letter: OpenLetter, status: FinalStatus, outcome: Outcome): Promise<void> {
    announceEnd(this.#idOf(letter));
    for (const waiting of this.inbox.open) waiting.deferred = undefined;
    return this.root.outbox.record({ type: 'turn-end', turn: letter.turn, status, outcome });
  }

  #takes(name: string, payload: unknown): boolean {
    if (name === CLOSE_SIGNAL) {
      this.#close();
      return true;
    }
    if (![INTERRUPT_SIGNAL, RESUME_SIGNAL, CANCEL_TURN_SIGNAL, UNATTENDED_SIGNAL].includes(name)) {
      return this.behaviour.takesSignal?.(name, payload) ?? false;
    }
    const { turn, reason }: Steer = Object(payload);
    const letter = this.inbox.open.find((open) => open.turn === turn);
    if (letter && name === CANCEL_TURN_SIGNAL) this.cancel(letter);
    else if (letter && name === UNATTENDED_SIGNAL) this.leave(letter, reason);
    else if (letter) {
      letter.interrupted = name === INTERRUPT_SIGNAL || undefined;
      if (this.current?.letter === letter) this.root.steering.setInterrupted(name === INTERRUPT_SIGNAL);
    }
    return true;
  }

  #close(): void {
    this.isClosing = this.inbox.isSealed = true;
    for (const letter of this.inbox.open.filter(({ interrupted }) => interrupted)) this.cancel(letter);
    this.behaviour.onClose?.();
  }

  #idOf({ turn }: OpenLetter): string {
    return runIdOf({ workflowId: this.root.id, turn });
  }
}
