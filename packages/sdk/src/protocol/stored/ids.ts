/**
 * A step is known by its workflow and its number there, and so is the step's approval or child run.
 * The id of anything in a tree of runs therefore starts with the id of the root's workflow.
 */
export function stepIdOf(workflowId: string, stepNumber: number): string {
  return `${workflowId}~${stepNumber}`;
}

export function parseStepId(stepId: string): { workflowId: string; stepNumber: number } | undefined {
  const [, workflowId, digits] = /^(.+)~(\d{1,15})$/s.exec(stepId) ?? [];
  return workflowId === undefined ? undefined : { workflowId, stepNumber: Number(digits) };
}

/** A run, and the workflow that holds it. Only a session's or a service's turn has a `turn`. */
export interface RunAddress {
  workflowId: string;
  turn?: number;
}

export function runIdOf({ workflowId, turn }: RunAddress): string {
  return turn === undefined ? workflowId : `${workflowId}~t${turn}`;
}

export function parseRunId(runId: string): RunAddress {
  const [, workflowId, digits] = /^(.+)~t(\d{1,15})$/s.exec(runId) ?? [];
  return workflowId === undefined ? { workflowId: runId } : { workflowId, turn: Number(digits) };
}

/** The workflow of a session or a service. Its parts are escaped, so that no two pairs give one id. */
export function hostIdOf(kind: 'session' | 'service' | 'role' | 'channel', ...parts: string[]): string {
  const escape = (part: string): string =>
    part.replace(/[%:~]/g, (char) => `%${char.charCodeAt(0).toString(16).toUpperCase()}`);
  return [kind, ...parts.map(escape)].join(':');
}

/** The start of an id, if it is one that `hostIdOf` gives and so no run may take. */
export function hostPrefixOf(id: string): string | undefined {
  return /^(session|service|role|channel):/.exec(id)?.[0];
}

/** Whether `id` is `rootId` or lies below it. */
export function isInTree(id: string, rootId: string): boolean {
  return id.startsWith(rootId) && /^(~\d+)*$/.test(id.slice(rootId.length));
}

/** A short, stable digest for telling values apart. It is not proof against someone who seeks a collision. */
export function digest(text: string): string {
  // In the sandbox each read of a global is a native call. In this loop, megabytes would take seconds.
  const { imul } = Math;
  let low = 0x811c9dc5;
  let high = 0x1b873593;
  for (let index = 0; index < text.length; index++) {
    const code = text.charCodeAt(index);
    low = imul(low ^ code, 0x01000193);
    high = imul(high ^ code, 0x5bd1e995);
    high ^= high >>> 15;
  }
  return [low, high].map((half) => (half >>> 0).toString(36).padStart(7, '0')).join('');
}
