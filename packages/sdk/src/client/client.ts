import { randomUUID } from 'node:crypto';
import type { ClientInterceptors, Client as TemporalClient } from '@temporalio/client';
import type { DataConverter } from '@temporalio/common';
import { readArtifact } from '../backend/artifacts.js';
import { type Backend, openBackend } from '../backend/backend.js';
import { resolveSettings, settingChecks, type Settings } from '../backend/settings.js';
import { inputCheckFor } from '../protocol/api/agent-io.js';
import type { Artifact } from '../protocol/api/exec.js';
import { isServiceCheck } from '../protocol/api/services.js';
import { ConfigurationError } from '../protocol/errors/index.js';
import { toErrorRecord } from '../protocol/stored/error-record.js';
import { hostIdOf, parseRunId } from '../protocol/stored/ids.js';
import { channelAddressOf, serviceAddressOf } from '../protocol/stored/inbox.js';
import { copy } from '../protocol/stored/pack.js';
import { signalNameCheck } from '../protocol/stored/signals.js';
import * as check from '../protocol/util/checks.js';
import { assertOptions } from '../protocol/util/checks.js';
import { type Duration, optionalMilliseconds } from '../protocol/util/duration.js';
import { unlessNotFound } from '../protocol/util/not-found.js';
import { fieldsOf, type Unchecked } from '../protocol/util/values.js';
import type { AgentDefinition } from '../workflow/define/agent.js';
import type { Definition, InputOf, Optionally, OutputOf } from '../workflow/define/definition.js';
import type { ServiceDefinition } from '../workflow/define/service.js';
import type { ClientContext } from './client-context.js';
import { completeTool } from './operations/complete-tool.js';
import { type ListOptions, listRuns, type RunSummary } from './operations/list-runs.js';
import { MessageSender } from './operations/message-sender.js';
import { PickupWatch } from './operations/pickup-watch.js';
import { nameToStart, startCheck, type StartOptions, startRun } from './operations/start-run.js';
import { RunHandle } from './run-handle.js';
import { Schedules } from './schedules.js';
import { type ServiceRef, serviceRefOf } from './service-ref.js';
import { Session } from './session.js';

export interface ClientOptions extends Settings {
  /** Passed on to Temporal's client. Workers need the same `dataConverter`. */
  temporal?: { dataConverter?: DataConverter; interceptors?: ClientInterceptors };
}

export interface SessionOptions {
  taskQueue?: string;
  /** Closes the session after so long without a turn. Only the first message's counts. By default never. */
  idleTimeout?: Duration;
}

type StartArguments<Input> = undefined extends Input
  ? [options?: StartOptions<Input>]
  : [options: StartOptions<Input>];

const temporalCheck = check.shape({
  dataConverter: check.record,
  interceptors: check.shape({
    workflow: check.listOf(check.anything),
    schedule: check.anything,
    activity: check.anything,
    nexus: check.anything,
  }),
});

const contexts = new WeakMap<object, ClientContext>();

/** For the parts of the SDK that are built on a client, and need more than its public methods. */
export function contextOf(client: Client): ClientContext {
  const context = contexts.get(client);
  if (!context) throw new ConfigurationError('The client must be one from createClient() or app.client().');
  return context;
}

/** Starts, watches and steers runs. It needs no worker in its process. */
export class Client {
  readonly schedules: Schedules;
  readonly #backend: Backend;
  readonly #context: ClientContext;
  readonly #starter: TemporalClient;
  readonly #pickupWatch: PickupWatch;
  readonly #release: () => Promise<void>;

  /** @internal Use `createClient()`. A `starter` on the worker's connection hands it the first task directly. */
  constructor(backend: Backend, { starter = backend.temporal, release = backend.close } = {}) {
    this.#backend = backend;
    this.#context = {
      backend,
      sender: new MessageSender(backend),
      handleOf: (address) => new RunHandle(this.#context, address, true),
      sessionAt: (address) =>
        new Session(this.#context, fieldsOf<{ sessionId: string }>(address.start?.host).sessionId!, address),
    };
    contexts.set(this, this.#context);
    this.schedules = new Schedules(this.#context);
    this.#starter = starter;
    this.#release = release;
    this.#pickupWatch = new PickupWatch(backend);
  }

  /** Starts a workflow or an agent. Input that fails its schema throws here, and starts nothing. */
  async start<Target extends Definition | string>(
    definition: Target,
    ...[options]: StartArguments<InputOf<Target>>
  ): Promise<RunHandle<OutputOf<Target>>> {
    return this.startWorkflow(await nameToStart(definition, options?.input), options);
  }

  /** Starts any workflow or agent by its name. */
  async startWorkflow<Output = Unchecked>(
    name: string,
    options: StartOptions = {},
  ): Promise<RunHandle<Output>> {
    check.assertInput('the definition to start', check.name, name);
    check.assertInput(`starting "${name}"`, startCheck, options);
    if (options.sessionId !== undefined) {
      const { sessionId, taskQueue, input, userId, id: messageId, budget } = options;
      check.assertInput(`agent "${name}"`, inputCheckFor(userId), input);
      const turn = await this.session(name, sessionId, { taskQueue }).send(
        { ...Object(input), userId: userId ?? fieldsOf(input).userId },
        { messageId, budget },
      );
      return turn as RunHandle<Output>;
    }
    const id = await startRun(this.#backend, this.#starter, name, options, (execution, taskQueue) =>
      this.#pickupWatch.expect(execution, taskQueue),
    );
    return this.#context.handleOf({ workflowId: id });
  }

  /** The conversation of that id with an agent. It starts with its first message. */
  session<Output = unknown>(
    agent: AgentDefinition<Output> | string,
    id: string,
    options: SessionOptions = {},
  ): Session<Output> {
    const name = typeof agent === 'string' ? agent : agent?.name;
    check.assertInput(
      "the session's agent",
      check.name,
      typeof agent === 'string' || agent?.kind === 'agent' ? name : undefined,
    );
    check.assertInput("the session's id", check.name, id);
    check.assertInput(
      'session()',
      check.shape({ taskQueue: check.name, idleTimeout: check.duration }),
      options,
    );
    const { taskQueue = this.#backend.settings.taskQueue, idleTimeout } = options;
    const host = {
      kind: 'session' as const,
      sessionId: id,
      idleTimeoutMs: optionalMilliseconds(idleTimeout, 'idleTimeout'),
    };
    return new Session(this.#context, id, {
      workflowId: hostIdOf('session', name, id),
      taskQueue,
      start: { name, host },
    });
  }

  /** The instance of a service for this input, which is started unless it is running. */
  async connect<Input, State, Sends, Asked, Signals>(
    service: ServiceDefinition<Input, State, Sends, Asked, Signals>,
    ...[input, given]: [...Optionally<NoInfer<Input>>, options?: { taskQueue?: string }]
  ): Promise<ServiceRef<State, Sends, Asked, Signals>> {
    check.assertInput('connect()', isServiceCheck, service);
    const options: { taskQueue?: string } = given ?? {};
    check.assertInput('connect()', check.shape({ taskQueue: check.name }), options);
    const { taskQueue = this.#backend.settings.taskQueue } = options;
    const address = serviceAddressOf(service, input, taskQueue);
    await this.#context.sender.open(address);
    return serviceRefOf(this.#context, address) as ServiceRef<State, Sends, Asked, Signals>;
  }

  /** Sends a value to the runs and services that subscribe to the topic, as `ctx.publish` does. */
  async publish(topic: string, value: unknown, options: { dedupeKey?: string } = {}): Promise<void> {
    check.assertInput('the topic', signalNameCheck, topic);
    check.assertInput('publish()', check.shape({ dedupeKey: check.name }), options);
    const message = {
      id: options.dedupeKey ?? randomUUID(),
      handler: { kind: 'send' as const, name: 'publish' },
      input: value,
    };
    await unlessNotFound(
      this.#context.sender.deliver(
        channelAddressOf(topic, this.#backend.settings.taskQueue),
        copy(message, 'The message'),
      ),
    );
  }

  /** Returns its output to a tool that returned `call.completeLater()`. Throws `ToolCallNotFoundError`. */
  completeTool(token: string, output: unknown): Promise<void> {
    return completeTool(this.#backend, token, { output });
  }

  /** Fails such a tool, with no further attempt. */
  failTool(token: string, error: Error | string): Promise<void> {
    return completeTool(this.#backend, token, { error: toErrorRecord(error) });
  }

  /** The bytes of a file that `ctx.exec` captured. It needs the worker's payload store. */
  readArtifact(artifact: Artifact): Promise<Uint8Array> {
    return readArtifact(this.#backend, artifact);
  }

  /** A handle for any run, a child too. Whether it exists shows on first use. */
  getHandle<Output = Unchecked>(id: string): RunHandle<Output> {
    check.assertInput(
      'getHandle()',
      check.must("a run's id", (value) => typeof value === 'string' && value !== ''),
      id,
    );
    return new RunHandle(this.#context, parseRunId(id), false);
  }

  /** The top-level runs of the task queue: open ones first, then the newest. The list lags by a moment. */
  list(options?: ListOptions): AsyncIterable<RunSummary> {
    return listRuns(this.#backend, options);
  }

  /** Lets go of the connection. Runs go on. */
  async close(): Promise<void> {
    this.#pickupWatch.close();
    await this.#release();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}

/** Connects to Temporal. Throws `ConnectionError` within seconds if it cannot. */
export async function createClient(options: ClientOptions = {}): Promise<Client> {
  assertOptions('createClient()', { ...settingChecks, temporal: temporalCheck }, options);
  const { dataConverter, interceptors } = options.temporal ?? {};
  return new Client(await openBackend(resolveSettings(options), dataConverter, interceptors));
}
