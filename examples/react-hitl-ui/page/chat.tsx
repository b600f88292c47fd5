import { useChat } from '@ai-sdk/react';
import { gatewayChatUrl, PerdureChatTransport, type RunStep } from '@perdure/react';
import type { ChatMetadata } from '@perdure/sdk/http';
import {
  generateId,
  getToolName,
  isToolUIPart,
  lastAssistantMessageIsCompleteWithApprovalResponses,
  type UIMessage,
} from 'ai';
import { type SubmitEvent, useEffect, useState } from 'react';
import { Badge, PanelHeader, Problem, ToolCard } from './parts.js';
import { useSearchParam } from './use-search-param.js';

type Message = UIMessage<ChatMetadata>;

const SUGGESTIONS = [
  'My teapot from order A-1001 arrived cracked.',
  'Where is order A-1002?',
  'What is your returns policy?',
];

export function Chat() {
  const [id, setId] = useSearchParam('chat', generateId);
  return <Conversation key={id} id={id!} onNew={() => setId(generateId())} />;
}

function Conversation({ id, onNew }: { id: string; onNew(): void }) {
  const [isReconnecting, setReconnecting] = useState(false);
  const [statusOnLoad, setStatusOnLoad] = useState<string>();
  const [problem, setProblem] = useState<Error>();
  const [draft, setDraft] = useState('');
  const [transport] = useState(
    () =>
      new PerdureChatTransport<Message>({
        api: gatewayChatUrl('', 'supportAgent'),
        accessToken: import.meta.env.ACCESS_TOKEN,
        onReconnecting: setReconnecting,
      }),
  );
  const { messages, setMessages, sendMessage, addToolApprovalResponse, status, error } = useChat<Message>({
    id,
    transport,
    resume: statusOnLoad === 'running',
    sendAutomaticallyWhen: lastAssistantMessageIsCompleteWithApprovalResponses,
  });

  // The server has the conversation. Once it is here, `resume` picks up an answer that is under way.
  useEffect(() => {
    const controller = new AbortController();
    transport.getSnapshot(id, controller).then(
      (snapshot) => {
        setMessages(snapshot.messages);
        setStatusOnLoad(snapshot.status);
      },
      (failure) => controller.signal.aborted || setProblem(failure),
    );
    return () => controller.abort();
  }, [id, transport, setMessages]);

  const isLoaded = statusOnLoad !== undefined;
  const isBusy = status === 'submitted' || status === 'streaming';
  const costUsd = messages.reduce((sum, { metadata }) => sum + (metadata?.costUsd ?? 0), 0);
  const isPriced = !messages.some(({ metadata }) => metadata?.usage?.unpricedCalls);

  function submit(event: SubmitEvent) {
    event.preventDefault();
    if (isBusy || !draft.trim()) return;
    setProblem(undefined);
    void sendMessage({ text: draft });
    setDraft('');
  }

  return (
    <section className="panel chat" aria-label="Chat">
      <PanelHeader title="Chat" costUsd={isPriced ? costUsd : undefined}>
        {isReconnecting && <Badge status="reconnecting" />}
        <button className="quiet" onClick={onNew}>
          New chat
        </button>
      </PanelHeader>
      <div className="scroller">
        <div className="messages" role="log" aria-busy={isBusy}>
          {isLoaded && messages.length === 0 && (
            <div className="empty">
              <h3>How can we help?</h3>
              {SUGGESTIONS.map((text) => (
                <button key={text} onClick={() => sendMessage({ text })}>
                  {text}
                </button>
              ))}
            </div>
          )}
          {messages.map((message) => (
            <article key={message.id} className={message.role} aria-label={message.role}>
              {message.parts.map((part, index) => (
                <Part
                  key={index}
                  part={part}
                  isPast={message !== messages.at(-1)}
                  onAnswer={addToolApprovalResponse}
                />
              ))}
            </article>
          ))}
          {isBusy && <span className="pulse" />}
          <Problem error={problem ?? error} />
        </div>
      </div>
      <form className="composer" onSubmit={submit}>
        <input
          aria-label="Message"
          placeholder="Ask about an order"
          value={draft}
          disabled={!isLoaded}
          onChange={(event) => setDraft(event.target.value)}
        />
        {isBusy ? (
          <button key="stop" type="button" onClick={() => transport.stop(id).catch(setProblem)}>
            Stop
          </button>
        ) : (
          <button className="primary" disabled={!draft.trim()}>
            Send
          </button>
        )}
      </form>
    </section>
  );
}

const TOOL_STATUSES: Record<string, RunStep['status']> = {
  'approval-requested': 'waiting',
  'output-available': 'completed',
  'output-error': 'failed',
  'output-denied': 'denied',
};

function Part(props: {
  part: Message['parts'][number];
  isPast: boolean;
  onAnswer(answer: { id: string; approved: boolean }): void;
}) {
  const { part, isPast, onAnswer } = props;
  if (part.type === 'text') return <p className="text">{part.text}</p>;
  if (!isToolUIPart(part)) return null;
  const status = TOOL_STATUSES[part.state] ?? 'running';
  return (
    <ToolCard
      name={getToolName(part)}
      // A message that is sent instead of an answer denies the call.
      status={isPast && status === 'waiting' ? 'denied' : status}
      input={part.input}
      output={part.output}
      error={part.errorText}
      onAnswer={(approved) => onAnswer({ id: part.approval!.id, approved })}
    />
  );
}
