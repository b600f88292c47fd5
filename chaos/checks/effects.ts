import { type Evidence, type Exchange, exchangesOf } from '../evidence.js';
import { callsOf } from '../plan.js';
import { eventsOf, modelSteps, type Step, toolSteps } from './steps.js';
import { type Check, distinct, examine, groupBy, together } from './verdict.js';

/** A workflow task, and so a local tool, is given to another worker after this long. */
const TASK_TIMEOUT_MS = 10_000;

/** A request may be on its way while a cancel or a timeout is recorded. */
const IN_FLIGHT_MS = 5_000;

export const stepsOnce: Check = (evidence) => {
  const models = modelSteps(evidence);
  const tools = toolSteps(evidence);
  const known = new Set([...models, ...tools].flatMap<Exchange>(({ exchanges }) => exchanges));
  const strays = exchangesOf(evidence).filter((exchange) => !known.has(exchange));
  const callsByKey = groupBy(evidence.executions, ({ key }) => key);

  function* reruns(step: Step<Exchange>): Generator<string> {
    const { finish, exchanges, source } = step;
    if (finish.name !== 'lookup' && distinct(exchanges.map(({ attempt }) => attempt)) < exchanges.length)
      yield `${finish.stepId} made one attempt twice`;
    if (!finish.error && !source) yield `${finish.stepId} recorded a result that no request got`;
    for (const late of lateOf(step))
      if (!isStraggler(evidence, step, late))
        yield `${finish.stepId} ran again once it was recorded (#${late.serial})`;
  }

  const verdict = together(
    examine(models, reruns),
    examine(tools, function* (step) {
      const { call, exchanges } = step;
      yield* reruns(step);
      if (distinct(exchanges.map(({ key }) => key)) > 1) yield `${call} ran with several keys`;
      if (exchanges.filter(({ tookEffect }) => tookEffect).length > 1) yield `${call} took effect twice`;
      if (exchanges.some(({ key }) => callsByKey.get(key)!.some(({ subject }) => subject !== call)))
        yield `${call} shares its key with another call`;
    }),
  );
  for (const [round, requests] of groupBy(
    evidence.requests,
    ({ subject, round }) => `${round} of ${subject}`,
  ))
    if (distinct(requests.map(({ stepId }) => stepId)) > 1)
      verdict.violations.push(`Several steps asked for answer ${round}`);
  for (const [call, steps] of groupBy(tools, (step) => step.call))
    if (steps.length > 1) verdict.violations.push(`Several steps made the call ${call}`);
  for (const { serial, subject } of strays)
    verdict.violations.push(`#${serial} for ${subject} belongs to no finished step`);
  return verdict;
};

/** The requests of a step that belong to a later attempt than its result, or came after its end was recorded. */
export function lateOf({ finish, exchanges, source }: Step<Exchange>): Exchange[] {
  if (!source) return exchanges.filter(({ atMs }) => atMs > finish.timeMs! + IN_FLIGHT_MS);
  return exchanges.filter(
    (each) => each !== source && (each.attempt > source.attempt || each.atMs > finish.timeMs!),
  );
}

/** An attempt that a frozen worker had been given before, and went on with when it woke. Nothing can stop that. */
function isStraggler({ blows }: Evidence, { finish, source }: Step<Exchange>, late: Exchange): boolean {
  const isEarlier =
    !source || (finish.name === 'lookup' ? late.attempt <= source.attempt : late.attempt < source.attempt);
  return (
    isEarlier &&
    blows.some(
      ({ strike, worker, fromMs, untilMs }) =>
        strike === 'freeze' &&
        worker === late.worker &&
        fromMs < finish.timeMs! &&
        finish.timeMs! < untilMs + TASK_TIMEOUT_MS,
    )
  );
}

export const atMostOnce: Check = (evidence) =>
  examine(
    toolSteps(evidence).filter(({ finish }) => finish.name === 'charge'),
    function* ({ call, finish: { error }, exchanges }) {
      if (exchanges.length > 1) yield `${call} ran ${exchanges.length} times`;
      const wasCutOff = exchanges.some(({ isAnswered }) => !isAnswered);
      if (wasCutOff && !['ToolOutcomeUnknownError', 'RunCancelledError'].includes(error?.name ?? ''))
        yield `${call} was cut off, and its outcome is not reported as unknown`;
    },
  );

export const approvals: Check = (evidence) => {
  const calls = callsOf(evidence.plan);
  const responses = groupBy(eventsOf(evidence, 'approval-response'), ({ stepId }) => stepId);
  return examine(
    toolSteps(evidence).filter(({ finish }) => finish.name === 'refund'),
    function* ({ call, finish, exchanges }) {
      const answer = evidence.answers.find((each) => each.call === call);
      const recorded = (responses.get(finish.stepId) ?? []).map(({ approved }) => approved);
      const isApproved = !calls.get(call)?.isDenied && answer?.stands;
      if (exchanges.length > 0 && !isApproved) yield `${call} ran without approval`;
      else if (exchanges.some(({ atMs }) => atMs < answer!.atMs)) yield `${call} ran before its approval`;
      if (answer && String(recorded) !== String(answer.stands))
        yield `${call} was answered with ${answer.stands}, and [${recorded}] is recorded`;
      if (
        answer &&
        finish.error?.name !== 'RunCancelledError' &&
        answer.stands === (finish.error?.name === 'ApprovalDeniedError')
      )
        yield `${call} did not follow its answer`;
    },
  );
};

export const sockets: Check = ({ outcomes }) =>
  examine(
    outcomes.filter(({ steeredAtMs }) => steeredAtMs !== undefined),
    ({ runId, leftOpen }) => leftOpen.map((serial) => `${runId} was stopped, and left #${serial} open`),
  );
