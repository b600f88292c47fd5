import { randomUUID } from 'node:crypto';
import type { FilePart, TextPart, UserContent } from 'ai';
import { z } from 'zod/v4';
import { fieldsOf } from '../../protocol/util/values.js';
import { ValidationError } from '../errors.js';
import { type AllowFileUrl, assertFileUrl } from '../file-urls.js';
import { parse } from '../router.js';

const id = z.string().min(1).max(200);

const uiMessage = z.object({
  id: z.string().min(1).optional(),
  role: z.enum(['user', 'assistant']).default('user'),
  parts: z.array(z.looseObject({ type: z.string() })).max(10_000),
  metadata: z.unknown().optional(),
});

export const chatBody = z.object({
  id: id.optional().describe("The chat's id. Without one a new chat starts, and X-Chat-Id names it."),
  message: z.union([z.string(), uiMessage]).optional().describe('Text, or one UI message.'),
  messages: z.array(z.unknown()).optional().describe('UI messages. Only the new message or answer is read.'),
  trigger: z.enum(['submit-message', 'regenerate-message']).optional(),
  messageId: z.string().nullish().describe('The message that was edited, or whose approvals are answered.'),
});

const textPart = z.object({ text: z.string() });
const filePart = z.object({
  url: z.string(),
  mediaType: z.string().min(1).max(200),
  filename: z.string().max(1_000).optional(),
});
const respondedPart = z.object({
  input: z.unknown().optional(),
  approval: z.object({ id: z.string(), approved: z.boolean(), reason: z.string().max(10_000).optional() }),
});

export interface NewMessage {
  action: 'send';
  content: UserContent;
  messageId?: string;
  /** Whether it is an edit of the message with that id, or asks for another answer to it. */
  isReplacement: boolean;
}

export interface ApprovalResponses {
  action: 'approve';
  /** The assistant's message, whose id is its turn's. */
  messageId: string;
  cursor?: string;
  responses: z.infer<typeof respondedPart>[];
}

/** The one thing that a request adds to a chat. The server has the rest, and believes none of the browser's copy. */
export function readChatRequest(
  body: z.infer<typeof chatBody>,
  allowFileUrl?: AllowFileUrl,
): { chatId: string } & (NewMessage | ApprovalResponses) {
  const { id: chatId = randomUUID(), messages = [], trigger, messageId } = body;
  const isRegenerate = trigger === 'regenerate-message';
  const named =
    !isRegenerate && messageId ? messages.findLast((each) => fieldsOf(each).id === messageId) : undefined;
  const given = body.message ?? named ?? messages.at(-1);
  if (given === undefined)
    throw new ValidationError('The body needs a message, or messages that end with one.');
  const message = parse(
    uiMessage,
    typeof given === 'string' ? { parts: [{ type: 'text', text: given }] } : given,
    'message',
  );

  if (message.role === 'user') {
    const content = contentOf(message.parts, allowFileUrl);
    const isReplacement = message.id !== undefined && (isRegenerate || message.id === messageId);
    return {
      chatId,
      action: 'send',
      content,
      messageId: message.id ?? messageId ?? undefined,
      isReplacement,
    };
  }
  const answered = message.parts.filter(({ state }) => state === 'approval-responded');
  if (answered.length === 0 || message.id === undefined) {
    throw new ValidationError(
      "The last message must be a user's, or an assistant's that answers an approval.",
    );
  }
  const { cursor } = fieldsOf(message.metadata);
  const responses = answered.map((part) => parse(respondedPart, part, 'message.parts'));
  return {
    chatId,
    action: 'approve',
    messageId: message.id,
    responses,
    ...(typeof cursor === 'string' && { cursor }),
  };
}

/** Each part is built anew, so that no provider option or reference gets through. */
function contentOf(parts: { type: string }[], allowFileUrl?: AllowFileUrl): UserContent {
  const content = parts.flatMap((part, index): (TextPart | FilePart)[] => {
    const subject = `message.parts.${index}`;
    if (part.type.startsWith('data-')) return [];
    if (part.type === 'text') {
      const { text } = parse(textPart, part, subject);
      return text.trim() ? [{ type: 'text', text }] : [];
    }
    if (part.type !== 'file')
      throw new ValidationError(`${subject}: a user's message takes only text and files.`);
    const { url, ...file } = parse(filePart, part, subject);
    assertFileUrl(url, allowFileUrl);
    return [{ type: 'file', data: url, ...file }];
  });
  if (content.length === 0) throw new ValidationError('The message is empty. Send text or a file.');
  return content.length === 1 && content[0]!.type === 'text' ? content[0]!.text : content;
}
