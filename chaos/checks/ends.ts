import { type Evidence, exchangesOf, workflowIdOf } from '../evidence.js';
import { isWithin, PROVIDER_FAULTS, strikesOn, type Task, tasksOf } from '../plan.js';
import { eventsOf, textOf } from './steps.js';
import { type Check, examine, sum } from './verdict.js';

function expectationOf({ steer, budget }: Task): { status: string; error?: string } {
  if (steer?.action === 'cancel') return { status: 'cancelled', error: 'RunCancelledError' };
  return budget ? { status: 'failed', error: 'BudgetExceededError' } : { status: 'completed' };
}

export const outcomes: Check = (evidence) => {
  const verdict = examine(tasksOf(evidence.plan), function* (task) {
    const outcome = evidence.outcomes.find(({ script }) => script === task.script);
    if (!outcome) return yield `${task.script} has no outcome`;
    const { runId, state, error, reply } = outcome;
    const wanted = expectationOf(task);
    if (state.status !== wanted.status || error !== wanted.error)
      yield `${runId} is ${state.status} (${error ?? 'no error'}), and should be ${wanted.status}`;

    const events = evidence.recorded[runId] ?? [];
    const answers = events
      .filter((event) => event.type === 'step-finish')
      .filter((step) => step.kind === 'model' && step.runId === runId);
    if (!error && reply !== (answers.length > 0 && textOf(answers.at(-1)!)))
      yield `${runId} replied "${reply}"`;
    for (const end of events) {
      if (end.type !== 'run-finish') continue;
      const allowed = end.runId === runId ? [wanted.status] : [wanted.status, 'completed'];
      if (!allowed.includes(end.status)) yield `${end.runId} finished as ${end.status}`;
    }
  });
  return { ...verdict, violations: [...evidence.surprises, ...verdict.violations] };
};

export const replay: Check = (evidence) => {
  const verdict = examine(evidence.histories, ({ workflowId, error }) =>
    error ? [`${workflowId}: ${error}`] : [],
  );
  const replayed = new Set(evidence.histories.map(({ workflowId }) => workflowId));
  for (const { runId } of eventsOf(evidence, 'run-start'))
    if (!replayed.has(workflowIdOf(runId))) verdict.violations.push(`${runId} was not replayed`);
  return verdict;
};

/** For each kind of fault, how often it met work under way, and how many requests that was where it is several. */
export function landings(evidence: Evidence): { fault: string; landed: number; requests?: number }[] {
  const { blows, requests, views, mailboxes } = evidence;
  const tasks = tasksOf(evidence.plan);
  const cutShort = exchangesOf(evidence).filter(({ isAnswered }) => !isAnswered);
  const stops = (action: string): number =>
    evidence.outcomes.filter(
      ({ script, steeredAtMs }) =>
        steeredAtMs &&
        tasks.some((task) => task.script === script && task.steer?.action === action) &&
        cutShort.some(
          ({ subject, wasHeld, atMs, closedAtMs = 0 }) =>
            isWithin(subject, script) && atMs < steeredAtMs && (wasHeld || closedAtMs > steeredAtMs),
        ),
    ).length;
  const accepted = mailboxes.flatMap(({ receipts, replies }) =>
    [...receipts, ...replies].map(({ message }) => message),
  );
  const others = {
    cancel: stops('cancel'),
    interrupt: stops('interrupt'),
    denial: evidence.answers.filter(({ stands }) => !stands).length,
    'spent budget': evidence.outcomes.filter(({ error }) => error === 'BudgetExceededError').length,
    'repeated message': accepted.length - new Set(accepted).size,
    'continue-as-new': evidence.rollovers,
    'resumed viewer': sum(views.map(({ resumes }) => resumes)),
  };
  return [
    ...strikesOn(evidence.plan.bus).map((fault) => {
      const hits = blows.filter(({ strike, hit }) => strike === fault && hit.length > 0);
      return { fault, landed: hits.length, requests: sum(hits.map(({ hit }) => hit.length)) };
    }),
    ...PROVIDER_FAULTS.map((fault) => ({
      fault,
      landed: requests.filter((each) => each.fault === fault).length,
    })),
    ...Object.entries(others).map(([fault, landed]) => ({ fault, landed })),
  ];
}

export const faults: Check = (evidence) =>
  examine(landings(evidence), ({ fault, landed }) => (landed > 0 ? [] : [`No ${fault} landed`]));
