import type { RunEvent, RunState } from '@perdure/sdk/client';
import type { Plan, ProviderFault, Strike, ToolName } from './plan.js';

/** A request as the provider or the tools' server saw it. Times are in milliseconds since 1970. */
export interface Exchange {
  serial: number;
  /** The id of the script, or of the tool call. */
  subject: string;
  attempt: number;
  /** The process id of the worker that sent it. */
  worker: number;
  atMs: number;
  closedAtMs?: number;
  /** Whether it met a hold. */
  wasHeld?: boolean;
  /** Whether the answer was written to its end. */
  isAnswered?: boolean;
}

export interface WireMessage {
  role: string;
  content: string | null;
  tool_calls?: { id: string }[];
  tool_call_id?: string;
}

export interface ModelExchange extends Exchange {
  stepId: string;
  round: number;
  messages: WireMessage[];
  fault?: ProviderFault;
  /** All the text that was sent. It starts with the serial, so no two answers are alike. */
  text: string;
  /** The bill for a whole answer. One that was cut off has only its text. */
  billed?: { inputTokens: number; outputTokens: number };
}

export interface ToolExchange extends Exchange {
  tool: ToolName;
  key: string;
  /** False where the key was known already. */
  tookEffect: boolean;
}

export interface View {
  /** The run or service that was watched. */
  id: string;
  manner: 'early' | 'late' | 'dropping';
  events: RunEvent[];
  resumes: number;
}

export interface Outcome {
  script: string;
  runId: string;
  /** What `result()` gave, or the name of what it threw. */
  reply?: string;
  costUsd?: number;
  error?: string;
  state: RunState;
  /** When `cancel()` or `interrupt()` was accepted. */
  steeredAtMs?: number;
  /** The run's requests that stayed open after it was stopped. */
  leftOpen: number[];
}

/** The messages that one session, service or collector of signals accepted. */
export interface Mailbox {
  id: string;
  /** For each sender, the ids in the order of sending. */
  senders: string[][];
  /** Each time that a message was accepted, the run that it was given. */
  receipts: { message: string; runId: string }[];
  /** What a service had handled when it answered an ask. */
  replies: { message: string; handled: string[] }[];
  /** The user messages of the transcript, or the state of the service, in the end. */
  handled: string[];
}

export interface Blow {
  strike: Strike;
  worker?: number;
  fromMs: number;
  untilMs: number;
  /** The serials of the requests under way that it struck. */
  hit: number[];
}

/** All that the checks judge. It is plain JSON. */
export interface Evidence {
  plan: Plan;
  /** The provider's ledger. */
  requests: ModelExchange[];
  /** The transcripts that the provider refused as invalid. */
  refused: WireMessage[][];
  /** The tools' ledger. */
  executions: ToolExchange[];
  /** Each approval that was answered, and the answer that Perdure said would stand. */
  answers: { call: string; atMs: number; stands: boolean }[];
  outcomes: Outcome[];
  mailboxes: Mailbox[];
  views: View[];
  /** The events of each run and service, read afterwards by a new client with no bus. */
  recorded: Record<string, RunEvent[]>;
  /** The verdict of each replay. */
  histories: { workflowId: string; error?: string }[];
  /** How many executions continued as new. */
  rollovers: number;
  blows: Blow[];
  /** Calls that threw, workers that died by themselves, and jobs that never ended. */
  surprises: string[];
  /** Of every process that was started. */
  processIds: number[];
}

export function emptyEvidence(plan: Plan): Evidence {
  return {
    plan,
    requests: [],
    refused: [],
    executions: [],
    answers: [],
    outcomes: [],
    mailboxes: [],
    views: [],
    recorded: {},
    histories: [],
    rollovers: 0,
    blows: [],
    surprises: [],
    processIds: [],
  };
}

export function exchangesOf({ requests, executions }: Evidence): Exchange[] {
  return [...requests, ...executions];
}

export function isOpen({ closedAtMs }: Exchange): boolean {
  return closedAtMs === undefined;
}

/** A turn lives in the workflow of its session or service. */
export function workflowIdOf(runId: string): string {
  return runId.replace(/~t\d+$/, '');
}
