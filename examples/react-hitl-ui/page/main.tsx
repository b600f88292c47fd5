import { StrictMode } from 'react';
import { createRoot } from 'react-dom/client';
import { Chat } from './chat.js';
import { useSearchParam } from './use-search-param.js';
import { Workflow } from './workflow.js';

function App() {
  const [view = 'chat', setView] = useSearchParam('view');
  return (
    <div className="app" data-view={view}>
      <header className="masthead">
        <h1>Support desk</h1>
        <p>Reload at any moment. Perdure keeps your place.</p>
        <nav aria-label="View">
          <button aria-pressed={view === 'chat'} onClick={() => setView('chat')}>
            Chat
          </button>
          <button aria-pressed={view === 'workflow'} onClick={() => setView('workflow')}>
            Workflow
          </button>
        </nav>
      </header>
      <main>
        <Chat />
        <Workflow />
      </main>
    </div>
  );
}

createRoot(document.getElementById('root')!).render(
  <StrictMode>
    <App />
  </StrictMode>,
);
