export interface Entry {
  /** How plots name it. */
  label: string;
  family: 'perdure' | 'temporal' | 'floor' | 'dbos' | 'plain';
  /** Handed to the family's program. */
  options?: Record<string, unknown>;
  /** The peer's entry that has the same options, where that is not its default one. */
  counterpart?: string;
}

const entries = {
  perdure: { label: 'Perdure', family: 'perdure', counterpart: 'temporal-eager' },
  'perdure-local': {
    label: 'Perdure, local tools',
    family: 'perdure',
    options: { hasLocalTools: true },
    counterpart: 'temporal-local',
  },
  // createWorker and createClient in place of createApp: no eager start, and tokens travel through Temporal.
  'perdure-apart': { label: 'Perdure, Temporal alone', family: 'perdure', options: { isApart: true } },
  'perdure-bundled': {
    label: 'Perdure, bundled ahead',
    family: 'perdure',
    options: { code: 'bundle' },
    counterpart: 'temporal-bundled',
  },
  'perdure-registry': {
    label: 'Perdure, registry only',
    family: 'perdure',
    options: { code: 'registry' },
    counterpart: 'temporal-bundled',
  },
  temporal: { label: '@temporalio/ai-sdk', family: 'temporal' },
  'temporal-eager': {
    label: '@temporalio/ai-sdk, eager start',
    family: 'temporal',
    options: { isEager: true },
  },
  'temporal-local': {
    label: '@temporalio/ai-sdk, eager start, local tools',
    family: 'temporal',
    options: { isEager: true, hasLocalTools: true },
  },
  // An option that Temporal calls advanced. Without it, each run evaluates the AI SDK and zod afresh.
  'temporal-preloaded': {
    label: '@temporalio/ai-sdk, eager start, preloaded',
    family: 'temporal',
    options: { isEager: true, preloadModules: ['ai', 'zod'] },
  },
  'temporal-bundled': {
    label: '@temporalio/ai-sdk, bundled ahead',
    family: 'temporal',
    options: { code: 'bundle' },
  },
  'temporal-stream': { label: '@temporalio/ai-sdk', family: 'temporal', options: { isStreaming: true } },
  'temporal-stream-fast': {
    label: '@temporalio/ai-sdk, 25 ms batches and polls',
    family: 'temporal',
    options: { isStreaming: true, batchIntervalMs: 25, pollCooldownMs: 25 },
  },
  floor: { label: 'Bare Temporal, no AI SDK', family: 'floor' },
  'floor-local': { label: 'Bare Temporal, local tools', family: 'floor', options: { hasLocalTools: true } },
  dbos: { label: 'DBOS', family: 'dbos' },
  plain: { label: 'AI SDK, not durable', family: 'plain' },
  'plain-stream': {
    label: 'AI SDK, not durable, streamText',
    family: 'plain',
    options: { isStreaming: true },
  },
} satisfies Record<string, Entry>;

export type Name = keyof typeof entries;
export const ROSTER: Record<Name, Entry> = entries;

export const SERVERS = ['stock', 'tuned'] as const;
export type Server = (typeof SERVERS)[number];

/** A contender on a server. Those that do not use Temporal have none. */
export interface Seat {
  name: Name;
  server?: Server;
}

export const usesTemporal = (name: Name): boolean => !['dbos', 'plain'].includes(ROSTER[name].family);
