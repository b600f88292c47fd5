import { setImmediate } from 'node:timers/promises';

/** Sends events one by one, so that they reach the worker as a stream. */
export async function send(reply, events) {
  for (const event of events) {
    reply.event(event);
    await setImmediate();
  }
  return reply;
}

/** A script that gives these answers in order, and then `rest` for ever. A number is an HTTP error. */
export const inOrder =
  (answers, rest) =>
  async ({ number }, reply) => {
    const answer = answers[number - 1] ?? rest;
    if (typeof answer === 'number') reply.error(answer);
    else (await send(reply, answer)).end();
  };

const halves = (text) => [text.slice(0, text.length / 2), text.slice(text.length / 2)];

/** Anthropic's Messages API. Takes text, or content blocks. */
export function anthropicAnswer(...given) {
  const blocks = given.map((block) => (typeof block === 'string' ? { type: 'text', text: block } : block));
  const events = blocks.flatMap((block, index) => {
    const [start, deltas] = streamedBlock(block);
    return [
      { type: 'content_block_start', index, content_block: { ...block, ...start } },
      ...deltas.map((delta) => ({ type: 'content_block_delta', index, delta })),
      { type: 'content_block_stop', index },
    ];
  });
  const hasCall = blocks.some(({ type }) => type === 'tool_use');
  const isPaused = blocks.at(-1).type === 'server_tool_use';
  const stop_reason = hasCall ? 'tool_use' : isPaused ? 'pause_turn' : 'end_turn';
  return [
    { type: 'message_start', message: { id: 'msg', role: 'assistant', usage: { input_tokens: 100 } } },
    ...events,
    { type: 'message_delta', delta: { stop_reason }, usage: { output_tokens: 10 } },
    { type: 'message_stop' },
  ];
}

function streamedBlock({ type, text, thinking, signature, input, citations = [] }) {
  if (type === 'text') {
    const cited = citations.map((citation) => ({ type: 'citations_delta', citation }));
    const deltas = halves(text).map((half) => ({ type: 'text_delta', text: half }));
    return [{ text: '', citations: undefined }, [...cited, ...deltas]];
  }
  if (type === 'thinking') {
    const deltas = halves(thinking).map((half) => ({ type: 'thinking_delta', thinking: half }));
    return [{ thinking: '', signature: '' }, [...deltas, { type: 'signature_delta', signature }]];
  }
  if (input === undefined) return [{}, []];
  const json = halves(JSON.stringify(input));
  return [{ input: {} }, json.map((partial_json) => ({ type: 'input_json_delta', partial_json }))];
}

/** OpenAI's Responses API. Takes text, or output items; a `message` and a `reasoning` item take `text`. */
export function responsesAnswer(...given) {
  const events = given.flatMap((each, output_index) => {
    const { text, ...fields } = typeof each === 'string' ? { type: 'message', text: each } : each;
    const body = fields.type === 'message' && { role: 'assistant', content: [] };
    const item = { id: `item_${output_index}`, status: 'completed', ...body, ...fields };
    const at = { item_id: item.id, output_index, summary_index: 0, content_index: 0 };
    const deltas = (type, whole) =>
      whole ? halves(whole).map((delta) => ({ type: `response.${type}.delta`, ...at, delta })) : [];
    return [
      { type: 'response.output_item.added', output_index, item },
      ...deltas(item.type === 'reasoning' ? 'reasoning_summary_text' : 'output_text', text),
      ...deltas('function_call_arguments', item.type === 'function_call' && item.arguments),
      { type: 'response.output_item.done', output_index, item },
    ];
  });
  const response = { id: 'resp', object: 'response', created_at: 1, model: 'any', output: [] };
  const usage = { input_tokens: 100, output_tokens: 10 };
  return [
    { type: 'response.created', response },
    ...events,
    { type: 'response.completed', response: { ...response, status: 'completed', usage } },
  ];
}

/** Google's `streamGenerateContent`. Takes text, or parts. */
export function googleAnswer(...given) {
  const chunk = (parts, rest) => ({ candidates: [{ content: { role: 'model', parts }, ...rest }] });
  return [
    ...given.map((part) => chunk([typeof part === 'string' ? { text: part } : part])),
    {
      ...chunk([], { finishReason: 'STOP' }),
      usageMetadata: { promptTokenCount: 100, candidatesTokenCount: 10 },
    },
  ];
}

/** Google's Interactions API. */
export function interactionsAnswer(text) {
  return [
    { event_type: 'interaction.created', interaction: { id: 'last', status: 'in_progress' } },
    { event_type: 'step.start', index: 0, step: { type: 'model_output' } },
    { event_type: 'step.delta', index: 0, delta: { type: 'text', text } },
    { event_type: 'step.stop', index: 0 },
    { event_type: 'interaction.completed', interaction: { id: 'last', status: 'completed' } },
  ];
}

/** Chat completions. Takes text, or deltas. */
export function chatAnswer(...given) {
  const chunk = (delta, finish_reason) => ({ id: 'x', choices: [{ index: 0, delta, finish_reason }] });
  return [
    ...given.map((delta) => chunk(typeof delta === 'string' ? { content: delta } : delta)),
    { ...chunk({}, 'stop'), usage: { prompt_tokens: 100, completion_tokens: 10, total_tokens: 110 } },
    '[DONE]',
  ];
}
