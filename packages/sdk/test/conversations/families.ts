// Each family of providers: how its requests read, what it refuses, and how it answers.
// `read` gives a request as blocks: `{ role, text }`, with `image`, `call`, `result`, `signature` or `reference` where it is one.
import { crc32 } from 'node:zlib';
import { createAmazonBedrock } from '@ai-sdk/amazon-bedrock';
import { createAnthropic } from '@ai-sdk/anthropic';
import { createGoogle } from '@ai-sdk/google';
import { createMistral } from '@ai-sdk/mistral';
import { createOpenAI } from '@ai-sdk/openai';
import { createOpenAICompatible } from '@ai-sdk/openai-compatible';
import { anthropicAnswer, chatAnswer, googleAnswer, responsesAnswer } from '../support/wire.js';

const sse = (events) =>
  events.map((each) => `data: ${typeof each === 'string' ? each : JSON.stringify(each)}\n\n`).join('');
const afterComma = (url) => url.slice(url.indexOf(',') + 1);
const listOf = (content) => (typeof content === 'string' ? [{ text: content }] : (content ?? []));

/** A refusal. `isKnown` marks a rule that Perdure should keep to without being told. */
const refuse = (message, { status = 400, isKnown } = {}) => ({ status, message, isKnown });

const chat = {
  overflow: "This model's maximum context length is exceeded. Please reduce the length of the messages.",
  read: ({ messages }) =>
    messages.flatMap(({ role, content, tool_calls: calls = [], tool_call_id: result }) => [
      ...listOf(content).map(({ text, image_url: image }) =>
        image ? { role, image: afterComma(image.url ?? image) } : { role, text, result },
      ),
      ...calls.map(({ id, function: { name, arguments: text } }) => ({ role, call: id, name, text })),
    ]),
  answer: ({ text, call, id }) =>
    sse(
      chatAnswer(
        call
          ? {
              tool_calls: [
                { index: 0, id: id.slice(-9), type: 'function', function: { name: call, arguments: '{}' } },
              ],
            }
          : text,
      ),
    ),
};

function rolesOutOfTurn({ messages }) {
  const roles = messages.map(({ role }) => role).filter((role) => role !== 'system');
  if (/^assistant|user,user|assistant,assistant/.test(String(roles)))
    return 'Conversation roles must alternate';
  return String(roles).includes('tool,user') ? "Unexpected role 'user' after role 'tool'" : undefined;
}

const pixelsOf = (base64) => Buffer.from(base64, 'base64').readUInt32BE(16);

/** What a thinking block is bound to: all of the request before the message that holds it. */
const prefixOf = ({ system, tools, messages }, index) =>
  String(crc32(JSON.stringify([system, tools, messages.slice(0, index)])));

export const FAMILIES = {
  'Chat Completions': { ...chat, model: (settings) => createOpenAI(settings).chat('gpt-4o') },
  Mistral: {
    ...chat,
    model: (settings) => createMistral(settings)('mistral-large-latest'),
    problem(body, blocks) {
      const id = blocks.find(({ call }) => call && !/^[a-z\d]{9}$/i.test(call))?.call;
      const problem = id
        ? `Tool call id was ${id} but must be a-z, A-Z, 0-9, with a length of 9.`
        : rolesOutOfTurn(body);
      return problem && refuse(problem, { isKnown: true });
    },
  },
  Gemma: {
    ...chat,
    overflow: 'the request exceeds the available context size, try increasing it',
    model: (settings) => createOpenAICompatible({ ...settings, name: 'local' })('gemma-3-27b-it'),
    problem: (body) => rolesOutOfTurn(body) && refuse(rolesOutOfTurn(body), { isKnown: true }),
  },
  'a server that Perdure does not know': {
    ...chat,
    overflow: 'Eingabe zu lang',
    model: (settings) => createOpenAICompatible({ ...settings, name: 'local' })('own-tune'),
    problem: (body, blocks) =>
      (rolesOutOfTurn(body) || blocks.some(({ image }) => image)) &&
      refuse('Anfrage abgelehnt', { status: 422 }),
  },
  Responses: {
    overflow: 'Your input exceeds the context window of this model.',
    model: (settings) => createOpenAI(settings).responses('gpt-5'),
    read: ({ input }) =>
      input.flatMap(({ type, role, id, content, call_id: call, name, arguments: text, output }) => {
        if (type === 'item_reference') return { role: 'assistant', reference: id };
        if (type === 'function_call') return { role: 'assistant', call, name, text };
        return listOf(content ?? output).map((part) => ({
          role: { developer: 'system' }[role] ?? role ?? 'tool',
          result: call,
          ...(part.image_url ? { image: afterComma(part.image_url) } : { text: part.text }),
        }));
      }),
    problem(_, blocks, { stored }) {
      const missing = blocks.find(({ reference }) => reference && !stored.has(reference));
      return missing && refuse(`Item with id '${missing.reference}' not found.`, { status: 404 });
    },
    answer({ text, call, id }, _, { stored }) {
      const item = call
        ? { type: 'function_call', call_id: id, name: call, arguments: '{}' }
        : { type: 'message', text };
      const items = [
        { type: 'reasoning', id: `rs_${id}` },
        { ...item, id: `msg_${id}` },
      ];
      for (const each of items) stored.add(each.id);
      return sse(responsesAnswer(...items));
    },
  },
  Anthropic: {
    overflow: 'prompt is too long: 210000 tokens > 200000 maximum',
    model: (settings) => createAnthropic(settings)('claude-fable-5-1'),
    read: ({ system = [], messages }) =>
      [{ role: 'system', content: system }, ...messages].flatMap(({ role, content }, index) =>
        content.flatMap(({ type, id, name, input, tool_use_id: result, ...block }) => {
          if (type === 'tool_use') return { role, call: id, name, text: JSON.stringify(input) };
          return (result ? listOf(block.content) : [block]).map(({ text, source, signature }) => ({
            role: result ? 'tool' : role,
            result,
            text,
            image: source?.data,
            signature,
            index: index - 1,
          }));
        }),
      ),
    problem(body, blocks) {
      if (blocks.some(({ signature, index }) => signature && signature !== prefixOf(body, index)))
        return refuse(
          'Invalid `signature` in `thinking` block. The block is bound to a different conversation.',
        );
      const huge = blocks.findLast(({ image }) => image && pixelsOf(image) > 8_000);
      const isNew = huge?.role === 'user' && huge.index === body.messages.length - 1;
      return (
        huge &&
        refuse('At least one of the image dimensions exceed max allowed size: 8000 pixels', {
          isKnown: !isNew,
        })
      );
    },
    answer: ({ text, call, id }, body) =>
      sse(
        anthropicAnswer(
          { type: 'thinking', thinking: 'Hm.', signature: prefixOf(body, body.messages.length) },
          call ? { type: 'tool_use', id, name: call, input: {} } : text,
        ),
      ),
  },
  Gemini: {
    overflow: 'The input token count exceeds the maximum number of tokens allowed.',
    model: (settings) => createGoogle(settings)('gemini-3-pro-preview'),
    read: ({ systemInstruction, contents }) =>
      [{ role: 'system', ...systemInstruction }, ...contents].flatMap(({ role, parts = [] }) =>
        parts.flatMap(
          ({
            text,
            inlineData,
            functionCall: call,
            functionResponse: result,
            thoughtSignature: signature,
          }) => {
            if (call) return { role: 'assistant', call: call.id, name: call.name, signature };
            if (!result)
              return { role: role === 'model' ? 'assistant' : role, text, image: inlineData?.data };
            const images = (result.parts ?? []).map((part) => ({
              role: 'tool',
              image: part.inlineData.data,
            }));
            return [{ role: 'tool', result: result.id, text: JSON.stringify(result.response) }, ...images];
          },
        ),
      ),
    problem({ contents }, blocks) {
      if (contents[0].parts.some(({ functionCall }) => functionCall))
        return refuse('Please ensure that function call turn comes immediately after a user turn.');
      const turn = blocks.slice(blocks.findLastIndex(({ role, text }) => role === 'user' && text));
      return (
        turn.some(({ call, signature }) => call && !signature) &&
        refuse('Function call is missing a thought_signature.')
      );
    },
    answer: ({ text, call, id }) =>
      sse(
        googleAnswer(
          call ? { functionCall: { id, name: call, args: {} }, thoughtSignature: 'signed' } : text,
        ),
      ),
  },
  Bedrock: {
    overflow: 'Input is too long for requested model.',
    model: (settings) => createAmazonBedrock({ ...settings, region: 'us-east-1' })('us.amazon.nova-pro-v1:0'),
    read: ({ system = [], messages }) =>
      [{ role: 'system', content: system }, ...messages].flatMap(({ role, content }) =>
        content.flatMap(({ toolUse, toolResult, ...block }) => {
          if (toolUse)
            return { role, call: toolUse.toolUseId, name: toolUse.name, text: JSON.stringify(toolUse.input) };
          return (toolResult?.content ?? [block]).map(({ text, image }) => ({
            role: toolResult ? 'tool' : role,
            result: toolResult?.toolUseId,
            text,
            image: image?.source.bytes,
          }));
        }),
      ),
    problem({ messages }) {
      if (messages[0].role !== 'user') return refuse('A conversation must start with a user message.');
      const isMixed = ({ content }) =>
        content.some(({ toolResult }) => toolResult) && content.some(({ text }) => text);
      return (
        messages.some(isMixed) &&
        refuse('Conversation blocks and tool result blocks cannot be provided in the same turn.')
      );
    },
    answer: ({ text, call, id }) =>
      Buffer.concat([
        ...(call
          ? [
              frame('contentBlockStart', {
                contentBlockIndex: 0,
                start: { toolUse: { toolUseId: id, name: call } },
              }),
            ]
          : []),
        frame('contentBlockDelta', {
          contentBlockIndex: 0,
          delta: call ? { toolUse: { input: '{}' } } : { text },
        }),
        frame('contentBlockStop', { contentBlockIndex: 0 }),
        frame('messageStop', { stopReason: call ? 'tool_use' : 'end_turn' }),
        frame('metadata', { usage: { inputTokens: 100, outputTokens: 10, totalTokens: 110 } }),
      ]),
  },
};

/** One message of Amazon's event stream. */
export function frame(type, body, kind = 'event') {
  const header = ([name, value]) =>
    Buffer.from([name.length, ...Buffer.from(name), 7, 0, value.length, ...Buffer.from(value)]);
  const headers = Buffer.concat(
    [
      [':message-type', kind],
      [`:${kind}-type`, type],
    ].map(header),
  );
  const payload = Buffer.from(JSON.stringify(body));
  const word = (value) => Buffer.from(value.toString(16).padStart(8, '0'), 'hex');
  const summed = (...pieces) => Buffer.concat([...pieces, word(crc32(Buffer.concat(pieces)))]);
  return summed(summed(word(headers.length + payload.length + 16), word(headers.length)), headers, payload);
}
