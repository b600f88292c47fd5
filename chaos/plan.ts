import type { Budget } from '@perdure/sdk/client';
import { Random, times } from './random.js';

export const STRIKES = ['kill', 'terminate', 'freeze', 'temporal-restart', 'redis-restart'] as const;
export const PROVIDER_FAULTS = ['429', '500', 'stall', 'cut'] as const;
export const BUSES = ['redis', 'temporal'] as const;
export type Bus = (typeof BUSES)[number];
export type Strike = (typeof STRIKES)[number];
export type ProviderFault = (typeof PROVIDER_FAULTS)[number];

/** US dollars per million tokens. */
export const PRICE = { input: 1, output: 10 };

/** The least input that the provider reports: so much more than an estimate that neither passes for the other. */
export const CALL_TOKENS = 100_000;

/** `write` is idempotent, `charge` has one attempt, `lookup` is local, and `refund` needs approval. */
export type ToolName = 'write' | 'charge' | 'lookup' | 'refund';

export interface Call {
  id: string;
  /** For a delegate, `id` is that of its script. */
  tool: ToolName | 'delegate';
  delayMs: number;
  /** The first request acts, and then answers with an error. */
  failsOnce?: boolean;
  isDenied?: boolean;
}

/** One answer of the model, after the faults that its first requests meet. */
export interface Round {
  faults: ProviderFault[];
  words: number;
  calls: Call[];
}

/** What the model does for one run. Its id is the user's message. */
export interface Script {
  id: string;
  rounds: Round[];
}

/** A top-level run, or a turn of a session. */
export interface Task {
  script: string;
  /** A call, or the last answer of a script, that does not end until it is let go. */
  hold?: string;
  /** Done once the hold is reached, or else `afterMs` after the first request. */
  steer?: { action: 'cancel' | 'interrupt'; afterMs?: number };
  budget?: Budget;
}

export interface Message {
  id: string;
  /** Whether the sender waits for it to be handled before it sends the next. */
  isAwaited: boolean;
  /** Sent again at once, and once more after all the others. */
  isRepeated: boolean;
}

export type Job = { id: string; delayMs: number } & (
  | { kind: 'run'; task: Task }
  | { kind: 'session'; turns: (Message & Task)[] }
  | { kind: 'service'; messages: (Message & { isAsk: boolean })[]; relayed: string[] }
  | { kind: 'signals'; signals: { id: string; pauseMs: number }[] }
);

/** Jobs that start together, and the fault that strikes them once the baits have reached their holds. */
export interface Wave {
  jobs: Job[];
  baits: Task[];
  strike: Strike;
  strikeAfterMs: number;
  /** How long a server stays down. */
  outageMs: number;
}

export interface Plan {
  seed: number;
  bus: Bus;
  waves: Wave[];
  scripts: Record<string, Script>;
}

const SIZES = {
  short: { cycles: 1, runs: 4, turns: 4, messages: 6, spreadMs: 1_000 },
  full: { cycles: 3, runs: 16, turns: 6, messages: 12, spreadMs: 6_000 },
};

const FATES = ['plain', 'cancel', 'budget', 'interrupt', 'plain', 'plain', 'plain'] as const;

/** The whole workload and fault schedule. The same seed gives the same plan. */
export function makePlan(seed: number, form: keyof typeof SIZES, bus: Bus = 'redis'): Plan {
  const { cycles, runs, turns, messages, spreadMs } = SIZES[form];
  const random = new Random(seed);
  const scripts: Plan['scripts'] = {};
  // These go round in turn, so that even the short form has each of them.
  const nextFate = rotation(FATES);
  const nextFault = rotation(PROVIDER_FAULTS);
  const nextHold = rotation(['write', 'model', 'delegate'] as const);
  const nextDenial = rotation([true, false]);
  const nextTool = rotation(random.shuffled(['write', 'charge', 'lookup', 'refund', 'refund'] as const));

  function round(calls: Call[]): Round {
    const faults = random.chance(20) ? times(random.int(1, 2), nextFault) : [];
    return { faults, words: random.int(3, 12), calls };
  }

  function script(id: string, toolRounds: number, depth = 0): Script {
    const call = (callId: string): Call => {
      const delayMs = random.int(0, 300);
      if (depth < 2 && random.chance(depth === 0 ? 20 : 10))
        return { id: script(callId, random.int(0, 1), depth + 1).id, tool: 'delegate', delayMs };
      const tool = nextTool();
      const isDenied = tool === 'refund' && nextDenial();
      return { id: callId, tool, delayMs, failsOnce: random.chance(10), isDenied };
    };
    const rounds = times(toolRounds, (r) => round(times(random.int(1, 2), (c) => call(`${id}_${r}${c}`))));
    return (scripts[id] = { id, rounds: [...rounds, round([])] });
  }

  /** Gives a script one more step, which is held, and gives the hold's name. */
  function addHold({ id, rounds }: Script, where: Call['tool'] | 'model'): string {
    if (where === 'model') return id;
    const call: Call = { id: `${id}_held`, tool: where, delayMs: 0 };
    rounds.splice(-1, 0, { faults: [], words: 3, calls: [call] });
    return where === 'delegate' ? addHold(script(call.id, 0), random.pick(['model', 'write'])) : call.id;
  }

  function task(id: string, mostRounds: number): Task {
    const fate = nextFate();
    if (fate === 'budget') {
      // The run's own calls spend it, whatever its delegates do.
      script(id, 3);
      const tokens = (random.int(1, 2) + 0.5) * CALL_TOKENS;
      const inDollars = { maxCostUsd: (tokens * PRICE.input) / 1e6 };
      return { script: id, budget: random.chance(50) ? { maxTokens: tokens } : inDollars };
    }
    const made = script(id, random.int(0, mostRounds));
    if (fate === 'plain') return { script: id };
    const afterMs = id.startsWith('w0') || random.chance(60) ? undefined : random.int(0, 1_500);
    return { script: id, hold: addHold(made, nextHold()), steer: { action: fate, afterMs } };
  }

  function bait(id: string, where: ToolName | 'model'): Task {
    const made = (scripts[id] = { id, rounds: [{ faults: [], words: 6, calls: [] }] });
    return { script: id, hold: addHold(made, where) };
  }

  function message(id: string, index: number): Message {
    return { id, isAwaited: random.chance(50), isRepeated: index === 0 || random.chance(25) };
  }

  function wave(strike: Strike, index: number): Wave {
    const name = `w${index}`;
    const job = (id: string) => ({ id: `${name}${id}`, delayMs: random.int(0, spreadMs) });
    const jobs = times(runs, (n): Job => ({ ...job(`r${n}`), kind: 'run', task: task(`${name}r${n}`, 3) }));
    // The short form's last waves leave out the jobs that take longest.
    if (form === 'full' || index < 2) {
      const turn = (id: string, n: number) => ({ ...message(id, n), ...task(id, 1) });
      jobs.push({ ...job('s'), kind: 'session', turns: times(turns, (n) => turn(`${name}s${n}`, n)) });
      jobs.push({
        ...job('v'),
        kind: 'service',
        messages: times(messages, (n) => ({ ...message(`${name}v${n}`, n), isAsk: n % 3 === 2 })),
        relayed: times(messages / 2, (n) => `${name}x${n}`),
      });
      // They last longer than the wait for the strike.
      const signals = times(messages, (n) => ({ id: `${name}g${n}`, pauseMs: (2 * spreadMs) / messages }));
      jobs.push({ id: `${name}g`, delayMs: 0, kind: 'signals', signals });
    }
    const holds = ['model', 'model', 'write', 'charge', 'lookup'] as const;
    return {
      jobs,
      baits: holds.map((where, n) => bait(`${name}b${n}`, where)),
      strike,
      strikeAfterMs: random.int(spreadMs / 2, spreadMs),
      outageMs: random.int(0, spreadMs),
    };
  }

  const strikes = times(cycles, () => random.shuffled(strikesOn(bus))).flat();
  return { seed, bus, waves: strikes.map(wave), scripts };
}

export function strikesOn(bus: Bus): Strike[] {
  return STRIKES.filter((strike) => bus === 'redis' || strike !== 'redis-restart');
}

export function callsOf({ scripts }: Plan): Map<string, Call> {
  const calls = Object.values(scripts).flatMap(({ rounds }) => rounds.flatMap((round) => round.calls));
  return new Map(calls.map((call) => [call.id, call]));
}

export function tasksOf({ waves }: Plan): Task[] {
  const ofJob = (job: Job): Task[] =>
    job.kind === 'run' ? [job.task] : job.kind === 'session' ? job.turns : [];
  return waves.flatMap(({ jobs, baits }) => [...jobs.flatMap(ofJob), ...baits]);
}

/** Whether a script or a call is that script, or lies below it. */
export function isWithin(id: string, script: string): boolean {
  return id === script || id.startsWith(`${script}_`);
}

function rotation<Item>(items: readonly Item[]): () => Item {
  let count = 0;
  return () => items[count++ % items.length]!;
}
