import { AISDKError } from 'ai';
import { isNonRetryable } from '../../protocol/api/non-retryable.js';
import { ModelCallError, type ModelErrorReason } from '../../protocol/errors/index.js';
import { messageOf } from '../../protocol/stored/error-record.js';
import { fieldsOf } from '../../protocol/util/values.js';

/** A failure that may come of what the request holds. */
export interface Refused {
  /** What the provider's words point to. `filtered-answer` is an answer that a content filter left empty. */
  hint?: 'length' | 'filter' | 'filtered-answer' | 'files' | 'provider-data';
  /** The provider did not say that it refused, so this may as well be an outage. */
  isSilent?: true;
  /** The file that could not be downloaded. */
  url?: string;
}

export interface ModelFailure {
  error: ModelCallError;
  isRetryable: boolean;
  retryAfterMs?: number;
  refused?: Refused;
}

/** The fields that the errors of the AI SDK and its providers have among them. */
interface ProviderError {
  name?: string;
  statusCode?: number;
  code?: unknown;
  type?: unknown;
  isRetryable?: boolean;
  responseBody?: string;
  data?: unknown;
  url?: string;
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

/** A 400 may quote the request, so only a provider's whole phrase counts there. */
const QUOTA_AS_400 =
  /"insufficient_quota"|credit balance is too low|billing_(hard_limit|not_active)|specified API usage limits|\bArrearage\b/;
const AUTHENTICATION_AS_400 =
  /API_KEY_INVALID|API key (not valid|expired)|(Incorrect|Invalid) API key|invalid_api_key/i;

/** Servers that give this with any status. */
const OVERFLOW = /context_length_exceeded|exceeds?[_ ](the available )?context[_ ](size|limit)/i;
const CONTEXT_LENGTH =
  /context[_ ](length|window)|(prompt|input) is too long|input token count|maximum prompt length|range of input length|too many (input )?tokens|too large for model|exceeded model token limit|request_too_large|inputs`? tokens \+/i;

/** The provider could not parse what its own model wrote. */
const BAD_GENERATION = /tool_use_failed|output_parse_failed|json_validate_failed/;

const FILTER =
  /content[_ ](filter|policy|management policy)|ResponsibleAIPolicy|(was|been|is) flagged|usage polic|data_?inspection_?failed|inappropriate content|Content Exists Risk|PROHIBITED_CONTENT/i;

/** Such a refusal quotes the app's own names, which may be any words. */
const ABOUT_SCHEMA =
  /invalid schema|invalid_(function_parameters|json_schema)|input_schema|function_declarations|response_schema/i;

/** Google gives a 403 for a file that has expired. */
const ABOUT_FILE = /access the File|gs:\/\/|storage\.objects/;

const HINTS: [Refused['hint'], RegExp][] = [
  ['provider-data', /item with id|encrypted.content|signature|thinking|reasoning/i],
  ['files', /image|\bfiles?\b|media.?type|mime|pdf|download/i],
];

/** Node's `fetch` gives up after 300 s of silence, whatever the model's own timeouts are. */
const NODE_LIMITS: Record<string, string> = {
  UND_ERR_HEADERS_TIMEOUT: 'headersTimeout',
  UND_ERR_BODY_TIMEOUT: 'bodyTimeout',
};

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
  const causes = [error, error.cause, error.cause?.cause];
  const limit = causes.map((each) => NODE_LIMITS[String(each?.code)]).find(Boolean);
  if (limit) {
    const remedy = `To wait longer, give the provider a fetch whose dispatcher is undici's new Agent({ ${limit}: 0 })`;
    return {
      ...modelFailure(
        model,
        'timeout',
        `it was silent past Node's own ${limit}, which is 300 s by default. ${remedy}`,
      ),
      isRetryable: false,
    };
  }

  const { statusCode = 0, isRetryable } = error;
  const message = messageOf(thrown);
  // A gateway's error has the provider's as its cause.
  const body =
    error.responseBody ??
    error.cause?.responseBody ??
    (error.data === undefined ? '' : JSON.stringify(error.data));
  const text = [message, error.code, error.type, body.slice(0, 8_000)].join(' ');
  const reason = reasonOf(error, text);
  const failure = modelFailure(model, reason, message, error.statusCode);
  return {
    ...failure,
    // With no status, the AI SDK only guesses.
    isRetryable:
      failure.isRetryable &&
      !isNonRetryable(thrown) &&
      (isRetryable !== false || statusCode < 400 || reason === 'incomplete'),
    retryAfterMs: retryAfterMs(error.responseHeaders ?? error.cause?.responseHeaders, text),
    refused: refusedBy(reason, error, text),
  };
}

function reasonOf(error: ProviderError, text: string): ModelErrorReason {
  const { statusCode = 0, name = '', code, isRetryable } = error;
  // The status is then that of a file's host.
  if (name === 'AI_DownloadError') {
    if (statusCode === 0) return error.cause?.name === 'TypeError' ? 'network' : 'bad-request';
    return statusCode >= 500 || statusCode === 429 ? 'server' : 'bad-request';
  }
  const mayQuote = statusCode === 400 || statusCode === 422;
  if (mayQuote && ABOUT_SCHEMA.test(text)) return 'bad-request';
  if (statusCode === 402 || code === 'insufficient_quota' || (mayQuote ? QUOTA_AS_400 : QUOTA).test(text))
    return 'quota';
  if (statusCode === 403 && (FILTER.test(text) || ABOUT_FILE.test(text))) return 'bad-request';
  if (
    statusCode === 401 ||
    statusCode === 403 ||
    name.startsWith('AI_Load') ||
    (mayQuote && AUTHENTICATION_AS_400.test(text))
  )
    return 'authentication';
  if (statusCode === 429) return 'rate-limit';
  if (statusCode === 413 || OVERFLOW.test(text) || (statusCode < 500 && CONTEXT_LENGTH.test(text)))
    return 'context-length';
  if (BAD_GENERATION.test(text)) return 'incomplete';
  if (statusCode === 408 || statusCode === 409 || statusCode >= 500 || (statusCode >= 400 && isRetryable))
    return 'server';
  if (statusCode >= 400 || OUR_FAULT.test(name) || /invalid_(request|prompt)/.test(text) || FILTER.test(text))
    return 'bad-request';
  return AISDKError.isInstance(error) && name !== 'AI_APICallError' ? 'server' : 'network';
}

function refusedBy(reason: ModelErrorReason, error: ProviderError, text: string): Refused | undefined {
  if (error.name === 'AI_DownloadError') return { hint: 'files', url: error.url };
  if (reason === 'context-length') return { hint: 'length' };
  if (reason === 'bad-request' && ABOUT_SCHEMA.test(text)) return {};
  if (reason === 'bad-request' && FILTER.test(text)) return { hint: 'filter' };
  const hint = HINTS.find(([, pattern]) => pattern.test(text))?.[0];
  if (reason === 'bad-request') return { hint };
  // Self-hosted servers refuse with a 500, or by dropping the connection.
  const isSilent =
    reason === 'server' ? (error.statusCode ?? 500) === 500 : reason === 'network' && wasDropped(error);
  return isSilent ? { hint, isSilent } : undefined;
}

/** `Retry-After` is in seconds or is a date. `retry-after-ms` is more exact where a provider sends it. Gemini says it in the body. */
function retryAfterMs(headers: Record<string, string> = {}, text: string): number | undefined {
  const { 'retry-after-ms': milliseconds, 'retry-after': after = '' } = headers;
  const candidates = [
    Number(milliseconds || Number.NaN),
    Number(after || Number.NaN) * 1_000,
    Date.parse(after) - Date.now(),
    Number(/"retryDelay":\s*"([\d.]+)s"/.exec(text)?.[1]) * 1_000,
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
