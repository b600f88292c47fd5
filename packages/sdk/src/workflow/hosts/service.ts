import { getRandomStream, workflowInfo } from '@temporalio/workflow';
import { isNonRetryable, nonRetryable } from '../../protocol/api/non-retryable.js';
import { retryDelayMs } from '../../protocol/api/retry.js';
import { DefinitionError, InvalidInputError, MessageRejectedError } from '../../protocol/errors/index.js';
import { runIdOf } from '../../protocol/stored/ids.js';
import { DEFAULT_INBOX_SIZE, type InboxMessage, type OpenMessage } from '../../protocol/stored/inbox.js';
import { copy, unpack } from '../../protocol/stored/pack.js';
import { toRecord } from '../../protocol/stored/records.js';
import type { Carried } from '../../protocol/stored/run-records.js';
import { toMilliseconds } from '../../protocol/util/duration.js';
import { fieldsOf } from '../../protocol/util/values.js';
import { createContext } from '../context/create-context.js';
import type { ServiceContext, ServiceDefinition } from '../define/service.js';
import { seedOf, withSeededRandom } from '../execution/random.js';
import type { Ending } from '../run/ending.js';
import { DefinitionMissingError, type Run, type RunOptions } from '../run/run.js';
import { sleepStep } from '../steps/wait-steps.js';
import { type Behaviour, type TurnEnding, Turns } from './turns.js';

const HANDLERS = { send: 'onSend', ask: 'onAsk', signal: 'onSignal' } as const;

class Deferred extends Error {
  override message = 'ctx.defer() must not be caught.';
}

export async function hostService(
  root: Run,
  definition: ServiceDefinition | undefined,
  input: unknown,
): Promise<Ending> {
  const service = new Service(root, definition, input);
  // If init throws, it is tried again for each message, which then fails with its error.
  await service.initialise().catch(() => {});
  const ending = await service.turns.run();
  return 'carry' in ending ? { ...ending, nextInput: input } : ending;
}

/** One instance of a service, in which each message is a turn. */
class Service implements Behaviour {
  readonly capacity: number;
  readonly subject: string;
  readonly turns: Turns;
  #state?: { value: unknown };
  /** What the handler returned. It stands once its message has succeeded. */
  #proposed?: { value: unknown };
  #isStateRecorded = true;
  #hasBegun = false;
  /** Once one message had a trace, the worker is asked to open one for each that has none. */
  #isTraced = false;
  #hasHandled = false;

  constructor(
    private readonly root: Run,
    private readonly definition: ServiceDefinition | undefined,
    private readonly input: unknown,
  ) {
    const { carried } = root.execution.envelope;
    this.capacity = definition?.mailboxSize ?? DEFAULT_INBOX_SIZE;
    this.subject = `The state of service "${root.id}"`;
    this.#state = carried?.isInitialised && { value: carried.state };
    this.turns = new Turns(root, this);
    // The signals that came while the execution before this one was ending.
    const signals = root.execution.signals.unread;
    signals.push(...signals.splice(0).filter(([name, payload]) => !this.takesSignal(name, payload)));
  }

  get isStateRecorded(): boolean {
    return this.#isStateRecorded;
  }

  async initialise(): Promise<void> {
    if (this.#state || !this.definition) return;
    this.#state = await this.#checked(await this.definition.init?.(this.input));
    this.#isStateRecorded = false;
    await this.#recordState();
  }

  admit({ handler }: InboxMessage): undefined {
    if (this.definition && !this.#handlerOf(handler)) throw this.#unknown(handler);
  }

  takesSignal(name: string, packed: unknown): boolean {
    const handler = { kind: 'signal' as const, name };
    if (!this.#handlerOf(handler) || this.turns.isRollingOver) return false;
    const message = this.turns.inbox.add({ id: '', handler, input: unpack(packed) });
    void this.root.outbox.record({ type: 'queued', letter: message });
    return true;
  }

  whenIdle(): ReturnType<Behaviour['whenIdle']> {
    const afterMs = toMilliseconds(this.definition?.settleAfter ?? '30s', 'settleAfter');
    return this.#hasHandled ? { afterMs, action: 'roll-over' } : undefined;
  }

  carry(): Partial<Carried> {
    return { state: this.#state?.value, isInitialised: this.#state && true };
  }

  optionsFor({ turn, waiters = [], retry }: OpenMessage): Partial<RunOptions> {
    return {
      waiters: [...waiters, this.root.id],
      mayStartOver: this.definition?.retry !== undefined,
      journal: retry?.journal,
      seed: seedOf(`${workflowInfo().firstExecutionRunId}/${runIdOf({ workflowId: this.root.id, turn })}`),
    };
  }

  async perform(run: Run, message: OpenMessage): Promise<TurnEnding> {
    this.#hasHandled = true;
    const { retry = {}, budget } = await this.#begin(run);
    run.ledger.limitTo(budget);
    await this.initialise();
    for (let failures = 1; ; failures++) {
      try {
        return await this.#handle(run, message);
      } catch (error) {
        if (error instanceof Deferred) return { deferred: true };
        const { maxAttempts = this.definition!.retry ? 3 : 1 } = retry;
        if (run.isCancelled || isNonRetryable(error) || failures >= maxAttempts) throw error;
        await run.startOver();
        const delayMs = retryDelayMs(retry, failures, getRandomStream('perdure.jitter').random());
        await sleepStep(run, delayMs, `before attempt ${failures + 1}`);
      }
    }
  }

  onTurnEnd(message: OpenMessage, hasSucceeded: boolean): void {
    if (hasSucceeded && this.#proposed) [this.#state, this.#isStateRecorded] = [this.#proposed, false];
    this.#proposed = undefined;
    // A state that grows would otherwise be written out again for each of a burst of messages.
    if (this.turns.inbox.open.every((open) => open === message || open.deferred)) void this.#recordState();
  }

  /** An unknown name fails the messages of a new service. A service that has been running waits for a fixed worker. */
  async #begin(run: Run): Promise<ServiceDefinition> {
    const { definition, root } = this;
    if (!this.#hasBegun || (!run.trace && this.#isTraced)) {
      const { agent } = await run.begin({
        agent: definition || this.#state ? undefined : run.agentRef(),
      });
      if (agent)
        throw new DefinitionError(`"${root.execution.name}" is an agent, not a service. Use a session.`);
    }
    this.#hasBegun = true;

    this.#isTraced ||= run.trace !== undefined;
    if (!definition) throw new DefinitionMissingError(root.id, 'service', root.execution.name);
    return definition;
  }

  async #handle(run: Run, message: OpenMessage): Promise<TurnEnding> {
    const handler = this.#handlerOf(message.handler);
    if (!handler) throw nonRetryable(this.#unknown(message.handler));
    const result = await new Promise((resolve, reject) => {
      const refuse = (): never => {
        throw nonRetryable(new DefinitionError('A service continues as new by itself.'));
      };
      const ctx: ServiceContext = Object.assign(
        createContext(run, this.input, { continueAsNew: refuse, fail: reject }),
        {
          mailbox: () =>
            this.turns.inbox.open
              .filter((open) => open !== message)
              .map((open) => ({ ...open.handler!, payload: copy(open.input, 'A message') })),
          defer(): never {
            throw new Deferred();
          },
          reject(reason: string): never {
            throw nonRetryable(new MessageRejectedError(String(reason)));
          },
        },
      );
      const [payload, state] = copy([message.input, this.#state!.value], 'A message');
      withSeededRandom(run.seed, async () => resolve(await handler(payload, state, ctx))).catch(reject);
    });
    const { reply, state, ...rest } = fieldsOf(result);
    if (Object.keys(rest).length > 0 || (result !== undefined && typeof result !== 'object')) {
      throw nonRetryable(
        new DefinitionError(
          `The handler "${message.handler!.name}" must return { state, reply }, or nothing.`,
        ),
      );
    }
    if (state !== undefined) this.#proposed = await this.#checked(state);
    return { output: reply };
  }

  async #checked(given: unknown): Promise<{ value: unknown }> {
    const state = copy(given, this.subject);
    await this.root.outbox.fit([toRecord({ state })], this.subject);
    return { value: state };
  }

  async #recordState(): Promise<void> {
    if (this.#isStateRecorded) return;
    this.#isStateRecorded = true;
    await this.root.outbox.record({ type: 'state', value: this.#state!.value });
  }

  #handlerOf(
    handler: InboxMessage['handler'],
  ): ((payload: unknown, state: unknown, ctx: ServiceContext) => unknown) | undefined {
    const handlers = handler && this.definition?.[HANDLERS[handler.kind]];
    return handlers && Object.hasOwn(handlers, handler.name) ? handlers[handler.name] : undefined;
  }

  #unknown({ kind, name }: InboxMessage['handler'] = { kind: 'send', name: '' }): InvalidInputError {
    const known = Object.keys(this.definition?.[HANDLERS[kind]] ?? {}).join(', ') || 'none';
    const problem = `it has no ${HANDLERS[kind]} handler "${name}". Available: ${known}`;
    return new InvalidInputError(`service "${this.root.execution.name}"`, [{ path: '', message: problem }]);
  }
}
