/** Defects that `--plant` builds into a real run, each with the check that must then fail. */
export const PLANTS = {
  'ignored-key': { check: 'steps-once', does: 'a tool makes up a new key on each attempt' },
  'hidden-retry': { check: 'at-most-once', does: 'the maxAttempts: 1 tool repeats its request' },
  'no-approval': { check: 'approvals', does: 'the guarded tool lacks needsApproval' },
  'dropped-result': { check: 'transcripts', does: 'a proxy drops a tool result from some requests' },
  'ignored-reset': { check: 'text', does: 'viewers ignore step-reset' },
  'stale-cursor': { check: 'events', does: 'viewers resume one event too early' },
  'deaf-tool': { check: 'sockets', does: 'tools ignore their abort signal' },
  'hidden-bill': { check: 'spend', does: 'the provider bills a token that it does not report' },
  'no-budget': { check: 'budgets', does: 'runs start without their budget' },
  'fresh-message-id': { check: 'messages', does: 'a repeated message gets a new id' },
  'revoked-key': { check: 'outcomes', does: 'the provider answers 401 in place of 500' },
  'changed-code': { check: 'replay', does: 'histories replay on a workflow with another step' },
  'spared-redis': { check: 'faults', does: 'Redis is never restarted' },
} as const;

export type Plant = keyof typeof PLANTS;
