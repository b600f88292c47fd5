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
