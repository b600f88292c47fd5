import { AISDKError } from 'ai';
import { isNonRetryable } from '../../protocol/api/non-retryable.js';
import { ModelCallError, type ModelErrorReason } from '../../protocol/errors/index.js';
import { messageOf } from '../../protocol/stored/error-record.js';
import { fieldsOf } from '../../protocol/util/values.js';

export interface ModelFailure {
  error: ModelCallError;
  isRetryable: boolean;
  retryAfterMs?: number;
}

/** The fields that the errors of the AI SDK and its providers have among them. */
interface ProviderError {
  name?: string;
  statusCode?: number;
  code?: unknown;
  type?: unknown;
  responseBody?: string;
  responseHeaders?: Record<string, string>;
  cause?: ProviderError;
}

const REASONS: Record<ModelErrorReason, { says: string; remedy?: string }> = {
  'rate-limit': { says: 'is rate-limited' },
  server: { says: 'had a server error' },
  network: { says: 'could not be reached' },
  timeout: { says: 'timed out' },
  incomplete: { says: 'gave an incomplete answer' },
  authentication: { says: 'refused the credentials', remedy: 'Check the API key.' },
  quota: { says: 'is out of quota or credit', remedy: "Check the account's billing." },
  'context-length': { says: 'cannot take a context this long', remedy: 'Send less, or turn on compaction.' },
  'bad-request': {
    says: 'refused the request',
    remedy: 'Check the model id, the settings and the messages.',
  },
};

const QUOTA =
  /insufficient_quota|credit balance|billing_(hard_limit|not_active)|PerDay|exceeded your current quota(?![^]*RESOURCE_EXHAUSTED)/;
const CONTEXT_LENGTH =
  /context[_ ](length|window)|prompt is too long|input token count|maximum prompt length|input is too long/i;

/** The AI SDK throws these before any request is made. */
const OUR_FAULT =
  /^AI_(Invalid(Prompt|Argument|DataContent|MessageRole)|Unsupported|MissingToolResults|Download|NoSuch)/;

export function modelFailure(
  model: string,
  reason: ModelErrorReason,
  detail: string,
  statusCode?: number,
): ModelFailure {
  const { says, remedy } = REASONS[reason];
  const status = statusCode && statusCode >= 400 ? ` (HTTP ${statusCode})` : '';
  const message =
    `Model "${model}" ${says}${status}: ${detail.replace(/\.?\s*$/, '.')} ${remedy ?? ''}`.trim();
  return { error: new ModelCallError(message, model, reason, statusCode), isRetryable: remedy === undefined };
}

export function classifyError(model: string, thrown: unknown): ModelFailure {
  const error = fieldsOf<ProviderError>(thrown);
  const message = messageOf(thrown);
  const failure = modelFailure(model, reasonOf(error, message), message, error.statusCode);
  return {
    ...failure,
    isRetryable: failure.isRetryable && !isNonRetryable(thrown),
    retryAfterMs: retryAfterMs(error.responseHeaders ?? error.cause?.responseHeaders),
  };
}

function reasonOf(error: ProviderError, message: string): ModelErrorReason {
  const { statusCode = 0, name = '' } = error;
  const text = [message, error.code, error.type, error.responseBody?.slice(0, 8_000)].join(' ');
  if (statusCode === 402 || QUOTA.test(text)) return 'quota';
  if (statusCode === 401 || statusCode === 403 || name.startsWith('AI_Load')) return 'authentication';
  if (statusCode === 429) return 'rate-limit';
  if (
    statusCode === 413 ||
    (CONTEXT_LENGTH.test(text) && (statusCode < 500 || /context_length_exceeded/.test(text)))
  ) {
    return 'context-length';
  }
  if (statusCode === 408 || statusCode === 409 || statusCode >= 500) return 'server';
  if (statusCode >= 400 || OUR_FAULT.test(name) || /invalid_(request|prompt)/.test(text))
    return 'bad-request';
  return AISDKError.isInstance(error) && name !== 'AI_APICallError' ? 'server' : 'network';
}

/** `Retry-After` is in seconds or is a date. `retry-after-ms` is more exact where a provider sends it. */
function retryAfterMs(headers: Record<string, string> = {}): number | undefined {
  const { 'retry-after-ms': milliseconds, 'retry-after': after = '' } = headers;
  const candidates = [
    Number(milliseconds || Number.NaN),
    Number(after || Number.NaN) * 1_000,
    Date.parse(after) - Date.now(),
  ];
  const delayMs = candidates.find(Number.isFinite);
  return delayMs === undefined ? undefined : Math.max(0, delayMs);
}

/** Whether the connection broke once the provider may have had the request, with no word of a refusal. */
export function wasDropped(thrown: unknown): boolean {
  const { statusCode, cause } = fieldsOf<ProviderError>(thrown);
  if (statusCode !== undefined) return statusCode < 300;
  return ['UND_ERR_SOCKET', 'ECONNRESET'].includes(cause?.code as string);
}
