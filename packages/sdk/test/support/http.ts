import { once } from 'node:events';
import { createServer } from 'node:http';
import { toNodeListener } from '@perdure/sdk/http';
import { AbstractChat, DefaultChatTransport, lastAssistantMessageIsCompleteWithApprovalResponses } from 'ai';
import { afterAll } from 'vitest';

/** Serves a `{ fetch }` handler, or a Node listener, on loopback. Gives its origin. */
export async function serve(handler, cleanUp = afterAll) {
  const server = createServer(typeof handler === 'function' ? handler : toNodeListener(handler));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  cleanUp(() => {
    server.closeAllConnections();
    server.close();
  });
  return `http://127.0.0.1:${server.address().port}`;
}

export const plain = (value) => JSON.parse(JSON.stringify(value));

/** What `useChat` wraps, with its state in a plain object. */
export class Page extends AbstractChat {
  constructor({ api, headers, messages = [], ...options }) {
    const state = {
      status: 'ready',
      error: undefined,
      messages,
      pushMessage: (message) => (state.messages = [...state.messages, structuredClone(message)]),
      popMessage: () => (state.messages = state.messages.slice(0, -1)),
      replaceMessage: (index, message) =>
        (state.messages = state.messages.with(index, structuredClone(message))),
      snapshot: (value) => structuredClone(value),
    };
    super({
      transport: new DefaultChatTransport({ api, headers }),
      sendAutomaticallyWhen: lastAssistantMessageIsCompleteWithApprovalResponses,
      state,
      ...options,
    });
  }

  get texts() {
    return textsOf(this.messages);
  }

  /** The last message's parts whose type starts so. */
  parts(type) {
    return this.lastMessage.parts.filter((part) => part.type.startsWith(type));
  }
}

export const textsOf = (messages) =>
  messages.map(({ parts }) => parts.map((part) => (part.type === 'text' ? part.text : '')).join(''));

export const post = (url, body, headers) =>
  fetch(url, {
    method: 'POST',
    headers: { 'content-type': 'application/json', ...headers },
    body: typeof body === 'string' ? body : JSON.stringify(body),
  });

export async function refusalOf(responding) {
  const response = await responding;
  const { error } = await response.json();
  return [response.status, error?.code];
}

/** A response's server-sent events, with their JSON parsed. A comment is `{ comment }`. */
export async function* sse(response) {
  let rest = '';
  for await (const text of response.body.pipeThrough(new TextDecoderStream())) {
    const blocks = (rest + text).split('\n\n');
    rest = blocks.pop();
    for (const block of blocks) {
      const fields = block.split('\n').map((line) => /^(\w*): (.*)$/s.exec(line).slice(1));
      const { '': comment, data, ...others } = Object.fromEntries(fields);
      if (data !== '[DONE]') yield comment ? { comment } : { ...others, data: JSON.parse(data) };
    }
  }
}
