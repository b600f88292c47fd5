import { getExternalWorkflowHandle, workflowInfo } from '@temporalio/workflow';
import type { StepKind } from '../../protocol/api/events.js';
import {
  type AskOptions,
  DEFAULT_ASK_TIMEOUT_MS,
  handlersOf,
  isServiceCheck,
  messageChecks,
} from '../../protocol/api/services.js';
import { DeadlockError, RunNotFoundError } from '../../protocol/errors/index.js';
import {
  channelAddressOf,
  type HostAddress,
  type InboxMessage,
  roleIdOf,
  serviceAddressOf,
} from '../../protocol/stored/inbox.js';
import { copy, packPlain } from '../../protocol/stored/pack.js';
import { signalNameCheck } from '../../protocol/stored/signals.js';
import * as check from '../../protocol/util/checks.js';
import { toMilliseconds } from '../../protocol/util/duration.js';
import type { ServiceDefinition } from '../define/service.js';
import type { ServiceLink } from '../define/system-context.js';
import type { Run } from '../run/run.js';
import { builtinStep } from '../steps/builtin-step.js';
import { mayReach } from '../steps/rehearsal.js';
import { factStep } from '../steps/wait-steps.js';
import type { Guard } from './guard.js';

/** How one run talks to services, topics and other runs. */
export class Messaging {
  /** By workflow: the latest message on its way there. Each waits for the one before, to keep their order. */
  readonly #latest = new Map<string, Promise<unknown>>();

  constructor(
    private readonly run: Run,
    private readonly guard: Guard,
  ) {}

  async connect(service: ServiceDefinition, input: unknown): Promise<ServiceLink> {
    check.assertInput('ctx.connect()', isServiceCheck, service);
    const address = serviceAddressOf(
      service,
      copy(input, `The input of "${service.name}"`),
      workflowInfo().taskQueue,
    );
    await this.#open(address);
    return this.#linkTo(address);
  }

  async lookupSingleton(target: ServiceDefinition | string): Promise<ServiceLink | undefined> {
    const role = typeof target === 'string' ? target : target?.role;
    check.assertInput('the role to look up', check.name, role);
    const workflowId = roleIdOf(role!);
    const isOpen = await builtinStep(this.run, 'isOpen', {
      kind: 'connect',
      name: role!,
      input: { workflowId },
    });
    return isOpen ? this.#linkTo({ workflowId, taskQueue: workflowInfo().taskQueue }) : undefined;
  }

  async publish(topic: string, value: unknown, options: { dedupeKey?: string } = {}): Promise<void> {
    check.assertInput('ctx.publish()', check.shape({ dedupeKey: check.name }), options);
    const message = {
      id: options.dedupeKey,
      handler: { kind: 'send' as const, name: 'publish' },
      input: value,
    };
    await this.#deliver('publish', topic, this.#channel(topic), message);
  }

  async setSubscribed(topic: string, name: 'subscribe' | 'unsubscribe'): Promise<void> {
    const message = { handler: { kind: 'ask' as const, name }, input: this.run.execution.workflowId };
    await this.#deliver(
      name,
      topic,
      this.#channel(topic, name === 'subscribe'),
      message,
      10 * DEFAULT_ASK_TIMEOUT_MS,
    );
  }

  /** Temporal itself delivers it, exactly once. */
  async signal(workflowId: string, name: string, payload: unknown): Promise<void> {
    check.assertInput('signal()', signalNameCheck, name);
    const { outbox } = this.run;
    const subject = `The payload of signal "${name}"`;
    const packed = packPlain(payload, subject);
    await this.#inOrder(workflowId, (after) =>
      factStep(
        this.run,
        { kind: 'send', name, input: { to: workflowId }, identity: [workflowId, name, payload] },
        async () => {
          if (!mayReach(workflowId)) return {};
          this.run.execution.assertIdsFit(workflowId, name);
          await after;
          await this.run.lifecycle.untilResumed();
          await outbox.reserve(await outbox.fit([packed], subject));
          await getExternalWorkflowHandle(workflowId)
            .signal(name, packed)
            .catch((error) =>
              Promise.reject(error.name === 'CancelledFailure' ? error : new RunNotFoundError(workflowId)),
            );
          return {};
        },
      ),
    );
  }

  #open(address: HostAddress): Promise<void> {
    const { start, workflowId: identity } = address;
    return builtinStep(this.run, 'open', {
      kind: 'connect',
      name: start!.name,
      input: { address },
      identity,
    });
  }

  async #signalService(address: HostAddress, name: string, payload: unknown): Promise<void> {
    const signal = (): Promise<void> => this.signal(address.workflowId, name, payload);
    await signal().catch((error) =>
      address.start && error instanceof RunNotFoundError
        ? this.#open(address).then(signal)
        : Promise.reject(error),
    );
  }

  #linkTo(address: HostAddress): ServiceLink {
    const { workflowId } = address;
    const call = (kind: 'send' | 'ask', name: string) =>
      this.guard(async (input: unknown, options: AskOptions = {}) => {
        check.assertInput(`${kind}.${name}()`, messageChecks[kind], options);
        const { waiters } = this.run.options;
        const message = { id: options.messageId, handler: { kind, name }, input };
        if (kind === 'send') return void (await this.#deliver(kind, name, address, message));
        if (waiters?.includes(workflowId)) throw new DeadlockError([...waiters, workflowId]);
        const timeoutMs = toMilliseconds(options.timeout ?? DEFAULT_ASK_TIMEOUT_MS, 'timeout');
        return this.#deliver(kind, name, address, { ...message, waiters }, timeoutMs);
      });
    return {
      id: workflowId,
      send: handlersOf((name) => call('send', name)),
      ask: handlersOf((name) => call('ask', name)),
      signal: handlersOf((name) =>
        this.guard((payload: unknown) => this.#signalService(address, name, payload)),
      ),
    };
  }

  #channel(topic: string, isSubscribing?: boolean): HostAddress {
    check.assertInput('the topic', signalNameCheck, topic);
    return channelAddressOf(topic, workflowInfo().taskQueue, isSubscribing);
  }

  #deliver(
    kind: StepKind,
    name: string,
    address: HostAddress,
    given: Omit<InboxMessage, 'id'> & { id?: string },
    timeoutMs?: number,
  ): Promise<unknown> {
    const input = { address, letter: copy(given, 'The message'), timeoutMs };
    const plan = { retry: { maxAttempts: 12 }, timeoutMs: (timeoutMs ?? 0) + 2 * DEFAULT_ASK_TIMEOUT_MS };
    // The address holds the task queue, which a replay does not know.
    const identity = [address.workflowId, input.letter];
    // A topic drops a subscriber that has failed.
    const isRedone = kind === 'subscribe' || kind === 'unsubscribe';
    const deliver = (after?: Promise<unknown>): Promise<unknown> =>
      builtinStep(this.run, 'deliver', { kind, name, input, identity, isRedone }, { plan, after });
    // An ask follows what was sent before it, and holds up nothing while it waits for its reply.
    return kind === 'ask'
      ? deliver(this.#latest.get(address.workflowId))
      : this.#inOrder(address.workflowId, deliver);
  }

  #inOrder(workflowId: string, send: (after?: Promise<unknown>) => Promise<unknown>): Promise<unknown> {
    const sent = send(this.#latest.get(workflowId));
    this.#latest.set(
      workflowId,
      sent.catch(() => {}),
    );
    return sent;
  }
}
