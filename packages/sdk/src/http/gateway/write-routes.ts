import { z } from 'zod/v4';
import type { RunHandle } from '../../client/run-handle.js';
import { namesOtherUser } from '../../protocol/api/agent-io.js';
import { hostPrefixOf } from '../../protocol/stored/ids.js';
import { FrontendHandlerError, ValidationError } from '../errors.js';
import { type AllowFileUrl, assertFileUrlsIn } from '../file-urls.js';
import { route, type Route } from '../router.js';
import type { Guard } from './guard.js';
import { accepted, reason } from './schemas.js';

const name = z.string().min(1).max(200);

export function writeRoutes(guard: Guard, allowFileUrl?: AllowFileUrl): Route[] {
  const steer = <Body>(
    action: 'signal' | 'cancel' | 'interrupt' | 'resume' | 'retry',
    summary: string,
    act: (run: RunHandle, body: Body) => Promise<unknown>,
    body?: z.ZodType<Body>,
  ): Route =>
    route({
      method: 'post',
      path: `/v0/runs/:id/${action}`,
      operationId: `${action}Run`,
      summary,
      body,
      replies: { 200: accepted },
      async handle(call) {
        await act(await guard.open(call, action), call.body);
        return { ok: true };
      },
    });

  return [
    route({
      method: 'post',
      path: '/v0/workflows/start',
      operationId: 'startWorkflow',
      summary: 'Start a workflow or an agent. The same workflowId again attaches to that run',
      body: z.object({ workflowType: name, input: z.unknown().optional(), workflowId: name.optional() }),
      replies: { 200: z.object({ workflowId: z.string() }) },
      async handle({ request, body: { workflowType, input, workflowId: id } }) {
        const { userId } = await guard.assert(request, {
          action: 'start',
          workflowType,
          runId: id,
          workflowId: id,
        });
        const definition = guard.definitionOf(workflowType);
        const reserved = hostPrefixOf(id ?? '');
        if (reserved)
          throw new ValidationError(`body.workflowId: ids that start with "${reserved}" are reserved.`);
        const mayBeAgent = typeof definition === 'string' || definition.kind === 'agent';
        // An agent takes its user from its input too.
        if (mayBeAgent && namesOtherUser(input, userId)) {
          throw new FrontendHandlerError('input.userId must be your own, or left out.', 'FORBIDDEN', 403);
        }
        if (mayBeAgent) assertFileUrlsIn(input, allowFileUrl);
        const run = await guard.client.start(definition as string, { input, id, userId });
        return { workflowId: run.id };
      },
    }),
    route({
      method: 'post',
      path: '/v0/runs/:id/approvals/:approvalId',
      operationId: 'answerApproval',
      summary:
        'Answer an approval of the run or of one below it. Gives the answer that stands, which is the first',
      body: z.object({ approved: z.boolean(), reason }),
      replies: { 200: z.object({ approved: z.boolean() }) },
      async handle(call) {
        const run = await guard.open(call, 'approve');
        const approvalId = call.params.approvalId!;
        return call.body.approved
          ? run.approve(approvalId)
          : run.deny(approvalId, { reason: call.body.reason });
      },
    }),
    steer(
      'signal',
      'Feed ctx.waitForSignal',
      (run, body) => run.signal(body.name, body.payload),
      z.object({ name, payload: z.unknown().optional() }),
    ),
    steer('cancel', 'End the run and its descendants', (run) => run.cancel()),
    steer(
      'interrupt',
      'Pause the run and its descendants',
      (run, body) => run.interrupt(body.reason),
      z.object({ reason }),
    ),
    steer('resume', 'Go on after an interrupt', (run) => run.resume()),
    steer('retry', "Go on from a failed run's failed step", (run) => run.retry()),
  ];
}
