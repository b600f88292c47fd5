import type { RetryOptions } from '../../protocol/api/retry.js';
import { RESERVED_HANDLERS } from '../../protocol/api/services.js';
import type { Budget } from '../../protocol/errors/index.js';
import { signalNameCheck } from '../../protocol/stored/signals.js';
import * as check from '../../protocol/util/checks.js';
import type { Duration } from '../../protocol/util/duration.js';
import type { Unchecked } from '../../protocol/util/values.js';
import { collect } from './collector.js';
import type { WorkflowContext } from './context.js';

export interface MailboxMessage {
  kind: 'send' | 'ask' | 'signal';
  name: string;
  payload: unknown;
}

/** A handler's `ctx`. `input` is what the service was first connected with. */
export interface ServiceContext<Input = Unchecked> extends Omit<WorkflowContext<Input>, 'continueAsNew'> {
  /** The messages that wait behind this one, oldest first. */
  mailbox(): MailboxMessage[];
  /** Puts this message back, to be handled afresh after the next one. The state stays as it was. */
  defer(): never;
  /** Fails this message with `MessageRejectedError`, and no further attempt. */
  reject(reason: string): never;
}

type Handler<Input, State, Result> = (
  payload: Unchecked,
  state: State,
  ctx: ServiceContext<Input>,
) => Result | Promise<Result>;

/** A handler gets a copy of the state. It changes only by what the handler returns. */
export type Handlers<Input, State> = Record<string, Handler<Input, State, { state?: State } | void>>;
export type AskHandlers<Input, State> = Record<
  string,
  Handler<Input, State, { reply?: unknown; state?: State }>
>;

export interface ServiceConfig<Input, State, Sends, Asks, Signals> {
  name: string;
  /** There is one instance for each key. With neither `key` nor `role` there is one in all. */
  key?(input: Input): string | number;
  /** Makes it the one service of that role, which `ctx.lookupSingleton` finds. */
  role?: string;
  init?(input: Input): State | Promise<State>;
  onSend?: Sends & Handlers<Input, NoInfer<State>>;
  onAsk?: Asks & AskHandlers<Input, NoInfer<State>>;
  /** For signals, which need no worker and are never refused, and for topics that the service subscribes to. */
  onSignal?: Signals & Handlers<Input, NoInfer<State>>;
  /** For a handler that throws. Its finished steps are not repeated. By default it gets one attempt. */
  retry?: RetryOptions;
  /** How many messages may wait before the next gets `MailboxFullError`. @default 1000 */
  mailboxSize?: number;
  /** For each message. */
  budget?: Budget;
  /** After this long idle, it continues as new, so that a deploy need not match its past steps. @default '30s' */
  settleAfter?: Duration;
}

export interface ServiceDefinition<
  Input = Unchecked,
  State = Unchecked,
  Sends = Unchecked,
  Asks = Unchecked,
  Signals = Unchecked,
> extends ServiceConfig<Input, State, Sends, Asks, Signals> {
  readonly kind: 'service';
}

type PayloadOf<Of> = Of extends (payload: infer Payload, ...rest: never[]) => unknown ? Payload : unknown;

type Arguments<Of, Options> =
  undefined extends PayloadOf<Of>
    ? [payload?: PayloadOf<Of>, options?: Options]
    : [payload: PayloadOf<Of>, options?: Options];

type ReplyOf<Of> = Of extends (...args: never[]) => infer Result
  ? Extract<Awaited<Result>, object> extends { reply?: infer Reply }
    ? Reply
    : undefined
  : unknown;

/** One function for each handler, which takes that handler's payload. */
export type Calls<Of, Options, Result> = 0 extends 1 & Of
  ? Record<string, (payload?: unknown, options?: Options) => Promise<Result>>
  : { [Name in keyof Of]: (...args: Arguments<Of[Name], Options>) => Promise<Result> };

export type Asks<Of, Options> = 0 extends 1 & Of
  ? Record<string, (payload?: unknown, options?: Options) => Promise<Unchecked>>
  : { [Name in keyof Of]: (...args: Arguments<Of[Name], Options>) => Promise<ReplyOf<Of[Name]>> };

const handlers = (nameCheck: check.Check): check.Check =>
  check.must(
    `an object of functions, none of them named ${RESERVED_HANDLERS.join(', ')}`,
    (value) =>
      !check.record(value)[0] &&
      Object.entries(value as object).every(
        ([name, each]) =>
          typeof each === 'function' && !RESERVED_HANDLERS.includes(name) && !nameCheck(name)[0],
      ),
  );

const serviceCheck = check.shape(
  {
    name: check.name,
    key: check.callable,
    role: check.name,
    init: check.callable,
    onSend: handlers(check.name),
    onAsk: handlers(check.name),
    onSignal: handlers(signalNameCheck),
    retry: check.retry,
    mailboxSize: check.must(
      'a whole number from 1 to 10,000',
      (value) => !check.count(value)[0] && Number(value) <= 10_000,
    ),
    budget: check.budget,
    settleAfter: check.duration,
  },
  ['name'],
);

/** Defines a service: state with a key, whose handlers run one at a time and may call models and tools. */
export function service<Input = void, State = undefined, Sends = {}, Asked = {}, Signals = {}>(
  config: ServiceConfig<Input, State, Sends, Asked, Signals>,
): ServiceDefinition<Input, State, Sends, Asked, Signals> {
  const subject = `The service "${config?.name}"`;
  check.assertDefinition(subject, serviceCheck, config);
  check.assertDefinition(
    subject,
    check.must('keyed or have a role, not both', () => !config.key || !config.role),
    config,
  );
  return collect({ ...config, kind: 'service' });
}
