import type { AnswerPart, RunEvent, RunHandle, RunState } from '@perdure/sdk';

const MAX_LINE_LENGTH = 120;

/** Prints each model call and tool call of a run and its children as it finishes, and then the cost. */
export async function printRun(run: RunHandle, onEvent?: (event: RunEvent) => Promise<void>): Promise<void> {
  const runNames = new Map<string, string>();
  const inputs = new Map<string, unknown>();

  console.log();
  for await (const event of run.stream()) {
    if (event.type === 'run-start') runNames.set(event.runId, event.name);
    if (event.type === 'step-start') inputs.set(event.stepId, event.input);
    if (event.type === 'step-finish' && event.kind !== 'run') {
      const what = describeStep(event, inputs.get(event.stepId));
      console.log(shorten(`${runNames.get(event.runId)?.padEnd(13)} ${event.kind.padEnd(6)} ${what}`));
    }
    await onEvent?.(event);
  }
  console.log(`\nCost: ${describeCost(await run.getState())}`);
}

function describeStep(step: Extract<RunEvent, { type: 'step-finish' }>, input: unknown): string {
  if (step.error) return `${step.name} failed: ${step.error.message}`;
  if (step.kind !== 'model') return `${step.name} ${JSON.stringify(input)} → ${JSON.stringify(step.output)}`;

  const { text, content } = step.output as { text: string; content: AnswerPart[] };
  const calls = content.filter((part) => part.type === 'tool-call').map((call) => call.toolName);
  return [text && JSON.stringify(text), calls.length && `calls ${calls.join(', ')}`]
    .filter(Boolean)
    .join(' ');
}

function describeCost({ costUsd, usage }: RunState): string {
  const { inputTokens, outputTokens, estimatedCalls, unpricedCalls } = usage;
  const cost = unpricedCalls > 0 ? 'unknown (the model has no price)' : `$${costUsd.toFixed(6)}`;
  const estimated = estimatedCalls > 0 ? ` (estimated for ${estimatedCalls} of the calls)` : '';
  return `${cost} for ${inputTokens} tokens in and ${outputTokens} out${estimated}`;
}

function shorten(line: string): string {
  return line.length > MAX_LINE_LENGTH ? `${line.slice(0, MAX_LINE_LENGTH - 1)}…` : line;
}
