import { agentInputCheck } from '../../protocol/api/agent-io.js';
import { userItem } from '../../protocol/api/messages.js';
import {
  InvalidInputError,
  ModelCallError,
  RunStatusError,
  SessionBusyError,
} from '../../protocol/errors/index.js';
import { runIdOf } from '../../protocol/stored/ids.js';
import {
  CLOSED_REASON,
  DEFAULT_INBOX_SIZE,
  hasStarted,
  type HostOptions,
  type InboxMessage,
  type OpenMessage,
  type SessionMessage,
  SUPERSEDED_REASON,
} from '../../protocol/stored/inbox.js';
import { toRecord } from '../../protocol/stored/records.js';
import type { AgentCheckpoint, Carried, RecordedAgent } from '../../protocol/stored/run-records.js';
import type { CallSetup } from '../../protocol/stored/step-records.js';
import { assertInput } from '../../protocol/util/checks.js';
import { AgentLoop, setupOf } from '../agent/agent-loop.js';
import type { Ending } from '../run/ending.js';
import type { Run, RunOptions } from '../run/run.js';
import { Transcript } from '../steps/transcript.js';
import { type Behaviour, type TurnEnding, Turns } from './turns.js';

export function hostSession(root: Run): Promise<Ending> {
  return new Session(root).turns.run();
}

/** One conversation with an agent, in which each message is a turn. */
class Session implements Behaviour {
  readonly capacity = DEFAULT_INBOX_SIZE;
  readonly subject: string;
  readonly turns: Turns;
  readonly #options: Extract<HostOptions, { kind: 'session' }>;
  readonly #transcript: Transcript;
  #state: unknown;
  /** Where a turn was when it had to go on in another execution. */
  #midTurn?: Pick<AgentCheckpoint, 'agent' | 'steps'>;
  /** The definition that the last turn recorded. The next one records it again only if it has changed. */
  #known?: { digest?: string; agent: RecordedAgent; setup: CallSetup };

  constructor(private readonly root: Run) {
    const { host, carried } = root.execution.envelope;
    this.#options = host as Extract<HostOptions, { kind: 'session' }>;
    this.subject = `The transcript of session "${this.#options.sessionId}"`;
    this.#transcript = new Transcript(carried?.checkpoint, true);
    this.#midTurn = carried?.checkpoint?.agent && carried.checkpoint;
    this.#state = root.state;
    this.turns = new Turns(root, this);
  }

  admit({ input, whenBusy, replaces: given, retry }: InboxMessage): number | undefined {
    const { inbox, current } = this.turns;
    if (retry) this.#assertRetriable(retry);
    // What an edit had to cancel, it did when it first came.
    const replaces = retry ? undefined : given;
    assertInput(`agent "${this.root.execution.name}"`, agentInputCheck, input);
    if (whenBusy === 'reject' && inbox.open.length > 0) throw new SessionBusyError(this.#options.sessionId);
    const openAt = inbox.open.findIndex(({ id, messageId = id }) => messageId === replaces);
    if (replaces !== undefined && openAt < 0 && this.#startOf(replaces) < 0) {
      throw new InvalidInputError('the message to replace', [
        { path: '', message: `there is none with the id "${replaces}"` },
      ]);
    }
    const dropped = new Set(replaces === undefined ? [] : inbox.open.slice(Math.max(openAt, 0)));
    if (whenBusy === 'interrupt' && inbox.open[0]) dropped.add(inbox.open[0]);
    // A turn that was cancelled before may be waiting for an approval of its clean-up.
    const isCutOff = dropped.has(inbox.open[0]!) && !current?.run.isCancelled;
    for (const message of dropped) this.turns.cancel(message);
    if (current?.run.approvals.isWaiting && !isCutOff) this.turns.leave(current.message, SUPERSEDED_REASON);
    return !isCutOff && current?.run.hasChildren ? current.message.turn : undefined;
  }

  /** From now on nobody is there to respond, also for the turns that are still to come. */
  onClose(): void {
    for (const message of this.turns.inbox.open) this.turns.leave(message, CLOSED_REASON);
  }

  whenIdle(): ReturnType<Behaviour['whenIdle']> {
    const { idleTimeoutMs } = this.#options;
    return idleTimeoutMs === undefined ? undefined : { afterMs: idleTimeoutMs, action: 'close' };
  }

  carry(): Partial<Carried> {
    const { agent, steps = 0 } = this.#midTurn ?? {};
    return { checkpoint: { ...this.#transcript.state, agent, steps }, state: this.#state };
  }

  optionsFor(message: OpenMessage): Partial<RunOptions> {
    const { userId = this.root.userId, state = this.#state } = (message as SessionMessage).input;
    const isFresh = !hasStarted(message) && !message.retry;
    return { sessionId: this.#options.sessionId, userId, state: isFresh ? state : this.#state };
  }

  async perform(run: Run, message: OpenMessage, isStarted: boolean): Promise<TurnEnding> {
    const midTurn = isStarted ? this.#midTurn : undefined;
    this.#midTurn = undefined;
    try {
      const agent = await this.#begin(run, midTurn?.agent);
      const steps = midTurn?.steps ?? this.#addMessage(message);
      const loop = new AgentLoop(run, agent, this.#transcript, steps, this.#known!.setup);
      const ending = await loop.go((checkpoint) =>
        this.turns.assertCarriable({ checkpoint, state: run.state }),
      );
      if ('output' in ending) return ending;
      this.#midTurn = run.isCancelled ? undefined : ending.checkpoint;
      return { continues: true };
    } catch (error) {
      const isRefusal =
        error instanceof ModelCallError && ['bad-request', 'context-length'].includes(error.reason);
      if (isRefusal) this.#markRefused(true);
      throw error;
    } finally {
      await this.#keepState(run);
    }
  }

  /** Starting such a turn afresh would make its calls again, under new idempotency keys. */
  #assertRetriable({ turn, steps }: NonNullable<InboxMessage['retry']>): void {
    if (steps === 0 || (this.#latestTurn === turn && this.turns.inbox.open.length === 0)) return;
    const id = runIdOf({ workflowId: this.root.id, turn });
    throw new RunStatusError(
      id,
      'part done, and followed by another message',
      'retry',
      "its session's last turn",
    );
  }

  get #latestTurn(): number | undefined {
    return this.#transcript.state.items.findLast((item) => item.turn)?.turn!.number;
  }

  /** Each turn takes the agent as it is deployed then. */
  async #begin(run: Run, carried: RecordedAgent | undefined): Promise<RecordedAgent> {
    const ref = carried?.ref ?? run.agentRef();
    const { agent = carried, digest } = await run.begin(
      carried ? {} : { agent: ref, known: this.#known?.digest, isKnown: this.#transcript.last && true },
    );
    if (agent) this.#known = { digest, agent, setup: setupOf(agent) };
    return { ...this.#known!.agent, ref };
  }

  /** Returns how many steps the turn has made already. */
  #addMessage(message: OpenMessage): number {
    const { turn, id, messageId = id, replaces, retry, input } = message as OpenMessage & SessionMessage;
    const transcript = this.#transcript;
    const latest = this.#latestTurn ?? 0;
    // A retry goes on where the turn failed, unless the conversation has moved on since.
    if (retry && latest === turn) {
      // An answer at the end, such as one that failed its schema, is asked for again.
      if (transcript.last?.message.role === 'assistant')
        transcript.truncate(transcript.state.items.length - 1);
      this.#markRefused(undefined);
      return retry.steps;
    }

    // A message that is sent again must not undo those that came after it.
    const isLate = latest > turn || transcript.state.items.some((item) => item.turn?.number === turn);
    const start = replaces === undefined || isLate ? -1 : this.#startOf(replaces);
    if (input.messages && !isLate) transcript.replaceWith(input.messages.map((message) => ({ message })));
    else if (start >= 0) transcript.truncate(start);
    else if (this.turns.tooLarge) throw this.turns.tooLarge;
    transcript.append({ ...userItem(input.message), turn: { number: turn, messageId } });
    return 0;
  }

  /** Otherwise one file that a provider cannot take would fail every later turn too. */
  #markRefused(isRefused: true | undefined): void {
    const { last, state } = this.#transcript;
    if (!last?.turn || last.isRefused === isRefused || typeof last.message.content === 'string') return;
    this.#transcript.truncate(state.items.length - 1);
    this.#transcript.append({ ...last, isRefused });
  }

  #startOf(messageId: string): number {
    return this.#transcript.state.items.findLastIndex(({ turn }) => turn?.messageId === messageId);
  }

  async #keepState({ state, outbox }: Run): Promise<void> {
    if (state === this.#state) return;
    const fact = { type: 'state' as const, value: state };
    await outbox.fit([toRecord(fact)], "The session's state");
    this.#state = state;
    await outbox.record(fact);
  }
}
