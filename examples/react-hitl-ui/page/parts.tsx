import type { RunStep } from '@perdure/react';
import type { ReactNode } from 'react';

const LABELS = {
  running: 'Running',
  waiting: 'Needs approval',
  interrupted: 'Paused',
  completed: 'Done',
  failed: 'Failed',
  denied: 'Denied',
  cancelled: 'Stopped',
  reconnecting: 'Reconnecting',
};

export function Badge({ status }: { status: keyof typeof LABELS }) {
  return <span className={`badge ${status}`}>{LABELS[status]}</span>;
}

/** A model with no known price has no `costUsd`. */
export function PanelHeader(props: { title: string; costUsd?: number; children: ReactNode }) {
  return (
    <header>
      <h2>{props.title}</h2>
      <span className="cost" title="Spent on model calls so far">
        {props.costUsd === undefined ? 'Cost unknown' : `$${props.costUsd.toFixed(5)}`}
      </span>
      {props.children}
    </header>
  );
}

export function Problem({ error }: { error?: { message: string } }) {
  return (
    error && (
      <p className="problem" role="alert">
        {error.message}
      </p>
    )
  );
}

interface ToolCardProps {
  name: string;
  status: RunStep['status'];
  input?: unknown;
  output?: unknown;
  error?: string;
  onAnswer(approved: boolean): void;
}

export function ToolCard({ name, status, input, output, error, onAnswer }: ToolCardProps) {
  return (
    <div className={`tool ${status}`} role="group" aria-label={name}>
      <div className="title">
        <code>{name}</code>
        <Badge status={status} />
      </div>
      <dl>
        {Object.entries({ ...Object(input), ...Object(output) }).map(([key, value]) => (
          <div key={key}>
            <dt>{key}</dt>
            <dd>{typeof value === 'string' ? value : JSON.stringify(value)}</dd>
          </div>
        ))}
      </dl>
      {status === 'failed' && <p className="reason">{error}</p>}
      {status === 'waiting' && (
        <div className="answers">
          <button className="primary" onClick={() => onAnswer(true)}>
            Approve
          </button>
          <button onClick={() => onAnswer(false)}>Deny</button>
        </div>
      )}
    </div>
  );
}
