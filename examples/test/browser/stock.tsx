// A chat with nothing of Perdure's in it. Its labels are those of the example's page.
import { useChat } from '@ai-sdk/react';
import { DefaultChatTransport, lastAssistantMessageIsCompleteWithApprovalResponses } from 'ai';
import { StrictMode } from 'react';
import { createRoot } from 'react-dom/client';

const id = new URLSearchParams(location.search).get('chat');
const api = '/v0/chat/supportAgent';
const headers = { authorization: `Bearer ${import.meta.env.ACCESS_TOKEN}` };
const snapshot = await (await fetch(`${api}/${id}`, { headers })).json();

function Chat() {
  const { messages, sendMessage, addToolApprovalResponse, status, error } = useChat({
    id,
    messages: snapshot.messages,
    transport: new DefaultChatTransport({ api, headers }),
    resume: true,
    sendAutomaticallyWhen: lastAssistantMessageIsCompleteWithApprovalResponses,
  });
  return (
    <section aria-label="Chat">
      <div role="log" aria-busy={status === 'submitted' || status === 'streaming'}>
        {messages.map((message) => (
          <article key={message.id}>
            {message.parts.map((part, index) => (
              <div key={index}>
                {part.type === 'text' && <p className="text">{part.text}</p>}
                {part.state === 'approval-requested' && (
                  <button onClick={() => addToolApprovalResponse({ id: part.approval.id, approved: true })}>
                    Approve
                  </button>
                )}
              </div>
            ))}
          </article>
        ))}
      </div>
      {error && <p role="alert">{error.message}</p>}
      <form action={(data) => void sendMessage({ text: data.get('text') })}>
        <input name="text" aria-label="Message" />
      </form>
    </section>
  );
}

createRoot(document.getElementById('root')).render(
  <StrictMode>
    <Chat />
  </StrictMode>,
);
