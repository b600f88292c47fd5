import type { Builtins, ToolPlan } from '../../protocol/stored/step-records.js';
import type { Run } from '../run/run.js';
import type { StepSpec } from '../run/step.js';
import { runTool } from './tool-step.js';

/** Built-in steps only talk to Temporal, so they outlast an outage of a few minutes. */
const PATIENT: ToolPlan = { retry: { maxAttempts: 12 } };

/**
 * A step that the worker runs with its own code.
 *
 * @param after Is awaited within the step, before its first attempt.
 */
export async function builtinStep<Name extends keyof Builtins>(
  run: Run,
  builtin: Name,
  spec: Pick<StepSpec, 'kind' | 'name' | 'identity' | 'isRedone'> & { input: Parameters<Builtins[Name]>[0] },
  { plan = PATIENT, after }: { plan?: ToolPlan; after?: Promise<unknown> } = {},
): Promise<ReturnType<Builtins[Name]>> {
  const { output } = await run.step(spec, async (step) => {
    await after;
    return (await runTool(run, step, { builtin, input: spec.input, plan })).result;
  });
  return output as ReturnType<Builtins[Name]>;
}
