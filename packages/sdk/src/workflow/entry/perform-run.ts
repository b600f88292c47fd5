import { type AgentInput, inputCheckFor } from '../../protocol/api/agent-io.js';
import { InvalidInputError } from '../../protocol/errors/index.js';
import { toRecord } from '../../protocol/stored/records.js';
import type { AgentCheckpoint, Carried, RecordedAgent } from '../../protocol/stored/run-records.js';
import { startItems } from '../../protocol/transcript/transcript-change.js';
import { assertInput } from '../../protocol/util/checks.js';
import { validate } from '../../protocol/util/schema.js';
import { fieldsOf } from '../../protocol/util/values.js';
import { AgentLoop } from '../agent/agent-loop.js';
import { createContext } from '../context/create-context.js';
import type { Definition } from '../define/definition.js';
import type { WorkflowDefinition } from '../define/workflow.js';
import { withSeededRandom } from '../execution/random.js';
import type { Ending } from '../run/ending.js';
import { routeSignals } from '../run/route-signals.js';
import { stopAtDeadline } from '../run/run-timeout.js';
import { DefinitionMissingError, type Run } from '../run/run.js';
import { Transcript } from '../steps/transcript.js';

/** A run that has its execution to itself: a workflow or an agent. */
export async function performRun(
  run: Run,
  definition: Definition | undefined,
  input: unknown,
): Promise<Ending> {
  const { execution } = run;
  const { carried, parent } = execution.envelope;
  const checkpoint = carried?.checkpoint;
  const workflow = definition?.kind === 'workflow' ? definition : undefined;
  routeSignals(() => run);
  stopAtDeadline(run);

  // A name that is new to this run and no workflow of the bundle goes to the worker, which knows the agents.
  const wasWorkflow = carried && !carried.journal && !checkpoint;
  const needsNoLookUp = checkpoint ? checkpoint.agent : workflow || wasWorkflow;
  const { userId } = fieldsOf(input);
  const ref = parent?.agent ?? run.agentRef(run.userId ?? (typeof userId === 'string' ? userId : undefined));
  const beginning = await run.begin({ agent: needsNoLookUp ? undefined : ref, isKnown: parent?.isKnown });

  const agent = beginning.agent ?? checkpoint?.agent;
  if (agent) return performAgent(run, agent, input);
  if (!workflow) throw new DefinitionMissingError(run.id, 'workflow', execution.name);
  return performWorkflow(run, workflow, input);
}

async function performAgent(run: Run, agent: RecordedAgent, input: unknown): Promise<Ending> {
  const { execution } = run;
  const carried = execution.envelope.carried?.checkpoint;
  if (!carried) assertInput(`agent "${execution.name}"`, inputCheckFor(run.userId), input);
  run.adopt({ userId: agent.ref.context.userId, state: carried ? undefined : (input as AgentInput).state });
  const transcript = new Transcript({ ...carried, items: startItems(input, execution.envelope) });
  const carry = (checkpoint: AgentCheckpoint): Partial<Carried> => ({
    checkpoint,
    state: run.state,
    ...steered(run),
  });
  const ending = await new AgentLoop(run, agent, transcript, carried?.steps).go(async (checkpoint) => {
    const next = toRecord(execution.next({ spend: run.ledger.spend, ...carry(checkpoint) }));
    await run.outbox.fit([next], `The transcript of run "${run.id}"`);
  });
  return 'output' in ending ? ending : { carry: () => carry(ending.checkpoint) };
}

async function performWorkflow(run: Run, workflow: WorkflowDefinition, given: unknown): Promise<Ending> {
  const verdict = workflow.input ? await validate(workflow.input, given) : { value: given };
  if (verdict.issues) throw new InvalidInputError(`workflow "${workflow.name}"`, verdict.issues);
  run.ledger.limitTo(workflow.budget);
  return new Promise((resolve, reject) => {
    const ctx = createContext(run, verdict.value, {
      continueAsNew: (nextInput) => resolve({ nextInput, carry: () => steered(run) }),
      fail: reject,
    });
    withSeededRandom(run.seed, async () => resolve({ output: await workflow.run(ctx) })).catch(reject);
  });
}

function steered({ lifecycle, approvals }: Run): Partial<Carried> {
  return { interrupted: lifecycle.phase === 'interrupted' || undefined, unattended: approvals.unattended };
}
