import { z } from 'zod/v4';

export const status = z.enum(['running', 'waiting', 'interrupted', 'completed', 'failed', 'cancelled']);

export const runError = z.looseObject({ name: z.string(), message: z.string() });

export const runState = z.object({
  status,
  currentStep: z.object({ stepId: z.string(), kind: z.string(), name: z.string() }).optional(),
  partialReply: z.string(),
  pendingApprovals: z.array(
    z.object({ approvalId: z.string(), runId: z.string(), toolName: z.string(), input: z.unknown() }),
  ),
  usage: z.record(z.string(), z.number()),
  costUsd: z.number(),
  error: runError.optional(),
});

export const refusal = z.object({ error: z.object({ code: z.string(), message: z.string() }) });

export const accepted = z.object({ ok: z.literal(true) });

export const reason = z.string().max(10_000).optional();
