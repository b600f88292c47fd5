import { type AgentInput, inputCheckFor, startItems } from '../../protocol/api/agent-io.js';
import { InvalidInputError } from '../../protocol/errors/index.js';
import { toRecord } from '../../protocol/stored/records.js';
import type { AgentCheckpoint, AgentRef, Carried, RecordedAgent } from '../../protocol/stored/run-records.js';
import { assertInput } from '../../protocol/util/checks.js';
import { validate } from '../../protocol/util/schema.js';
import { AgentLoop } from '../agent/agent-loop.js';
import { createContext } from '../context/create-context.js';
import type { Definition } from '../define/definition.js';
import type { WorkflowDefinition } from '../define/workflow.js';
import { withSeededRandom } from '../execution/random.js';
import type { Ending } from '../run/ending.js';
import { stopAtDeadline } from '../run/run-timeout.js';
import { DefinitionMissingError, type Run } from '../run/run.js';
import { Transcript } from '../steps/transcript.js';

/** A run that has its execution to itself: a workflow or an agent. */
export async function performRun(
  run: Run,
  definition: Definition | undefined,
  input: unknown,
): Promise<Ending> {
  const { host } = run;
  const { carried, parent } = host.envelope;
  const checkpoint = carried?.checkpoint;
  const workflow = definition?.kind === 'workflow' ? definition : undefined;
  host.steering.listen();
  stopAtDeadline(run);

  // A name that is new to this run and no workflow of the bundle goes to the worker, which knows the agents.
  const wasWorkflow = carried && !carried.journal && !checkpoint;
  const isKnown = checkpoint ? checkpoint.agent : workflow || wasWorkflow;
  const { userId } = Object(input) as AgentInput;
  const ref = parent?.agent ?? refOf(run, run.userId ?? (typeof userId === 'string' ? userId : undefined));
  const beginning = await run.begin({ agent: isKnown ? undefined : ref });

  const agent = beginning.agent ?? checkpoint?.agent;
  if (agent) return performAgent(run, agent, input);
  if (!workflow) throw new DefinitionMissingError(run.id, 'workflow', host.name);
  return performWorkflow(run, workflow, input);
}

export function refOf({ id: runId, host, options }: Run, userId: string | undefined): AgentRef {
  return { type: host.name, path: [], context: { runId, sessionId: options.sessionId ?? runId, userId } };
}

async function performAgent(run: Run, agent: RecordedAgent, input: unknown): Promise<Ending> {
  const { host } = run;
  const carried = host.envelope.carried?.checkpoint;
  if (!carried) {
    assertInput(`agent "${host.name}"`, inputCheckFor(run.userId), input);
    run.state = (input as AgentInput).state ?? run.state;
  }
  run.userId = agent.ref.context.userId;
  const transcript = new Transcript({ ...carried, items: startItems(input, host.envelope) });
  const carry = (checkpoint: AgentCheckpoint): Partial<Carried> => ({
    checkpoint,
    state: run.state,
    ...steered(run),
  });
  const ending = await new AgentLoop(run, agent, transcript, carried?.steps).go(async (checkpoint) => {
    const next = toRecord(host.next({ spend: run.ledger.spend, ...carry(checkpoint) }));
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

function steered({ steering }: Run): Partial<Carried> {
  return { interrupted: steering.isInterrupted || undefined, unattended: steering.unattended };
}
