import { GatewayClient, type RunStep, useRunStream } from '@perdure/react';
import { type SubmitEvent, useState } from 'react';
import { Badge, PanelHeader, Problem, ToolCard } from './parts.js';
import { useSearchParam } from './use-search-param.js';

const options = { accessToken: import.meta.env.ACCESS_TOKEN };
const gateway = new GatewayClient(options);

export function Workflow() {
  const [runId, setRunId] = useSearchParam('run');
  const run = useRunStream(runId, options);
  const [problem, setProblem] = useState<Error>();
  const attempt = (action: Promise<unknown>) => action.then(() => setProblem(undefined), setProblem);
  const status = run.connection === 'reconnecting' ? 'reconnecting' : run.status;

  const start = (input: object) =>
    attempt(gateway.start('resolveComplaint', { input }).then(({ workflowId }) => setRunId(workflowId)));
  const answer = ({ approvalId }: RunStep, approved: boolean) =>
    attempt(approved ? gateway.approve(runId!, approvalId!) : gateway.deny(runId!, approvalId!));

  return (
    <section className="panel workflow" aria-label="Workflow">
      <PanelHeader title="Workflow" costUsd={run.usage.unpricedCalls ? undefined : run.costUsd}>
        {status && <Badge status={status} />}
        {runId && (
          <button
            key={String(run.isStreaming)}
            className="quiet"
            onClick={() => (run.isStreaming ? attempt(gateway.cancel(runId)) : setRunId(undefined))}
          >
            {run.isStreaming ? 'Stop' : 'New run'}
          </button>
        )}
      </PanelHeader>
      <div className="scroller">
        <div className="run">
          {!runId && <ComplaintForm onSubmit={start} />}
          <ol className="steps">
            {run.steps.map((step) => (
              <li key={step.stepId} className={step.status}>
                {step.kind === 'tool' ? (
                  <ToolCard {...step} error={step.error?.message} onAnswer={(yes) => answer(step, yes)} />
                ) : (
                  <>
                    <div className="title">
                      <span>Model</span>
                      {!!step.costUsd && <span className="cost">${step.costUsd.toFixed(5)}</span>}
                    </div>
                    <p className="text">{step.text}</p>
                  </>
                )}
              </li>
            ))}
          </ol>
          <Problem error={problem ?? run.error ?? run.runError} />
        </div>
      </div>
    </section>
  );
}

function ComplaintForm({ onSubmit }: { onSubmit(input: object): Promise<void> }) {
  const [isStarting, setStarting] = useState(false);

  async function submit(event: SubmitEvent<HTMLFormElement>) {
    event.preventDefault();
    setStarting(true);
    await onSubmit(Object.fromEntries(new FormData(event.currentTarget)));
    setStarting(false);
  }

  return (
    <form className="complaint" onSubmit={submit}>
      <h3>Resolve a complaint</h3>
      <p>Looks up the order, gives advice, waits for your decision on a refund, and writes the reply.</p>
      <label>
        Order
        <input name="orderId" defaultValue="A-1001" required />
      </label>
      <label>
        Complaint
        <textarea
          name="complaint"
          rows={3}
          defaultValue="The lid of my teapot arrived in two pieces."
          required
        />
      </label>
      <button className="primary" disabled={isStarting}>
        Start run
      </button>
    </form>
  );
}
