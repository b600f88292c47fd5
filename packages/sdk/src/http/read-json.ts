import { FrontendHandlerError, ValidationError } from './errors.js';

const MAX_DEPTH = 100;

/** A request's JSON, or `{}` for an empty body. It stops reading at the limit. */
export async function readJson(request: Request, maxBytes: number): Promise<unknown> {
  const text = await readText(request, maxBytes);
  if (text === '') return {};
  if (request.headers.has('origin')) assertJsonType(request);
  assertShallow(text);
  try {
    return JSON.parse(text);
  } catch {
    throw new ValidationError('The body is not valid JSON.');
  }
}

/** A post with no body, such as a stop, can be forged too. A browser asks before it sends `Authorization`. */
export function assertNotForged(request: Request): void {
  const { method, headers } = request;
  const isForeign = headers.get('sec-fetch-site') === 'cross-site';
  if (method === 'POST' && isForeign && !/^Bearer /i.test(headers.get('authorization') ?? ''))
    assertJsonType(request);
}

/** Another site's page can post a form with the user's cookies, but not as JSON. */
function assertJsonType({ headers }: Request): void {
  if (/^application\/json\s*(;|$)/i.test(headers.get('content-type') ?? '')) return;
  throw new FrontendHandlerError('Send the request as application/json.', 'UNSUPPORTED_MEDIA_TYPE', 415);
}

async function readText({ headers, body }: Request, maxBytes: number): Promise<string> {
  const assertFits = (bytes: number): void => {
    if (bytes > maxBytes)
      throw new FrontendHandlerError(
        `The body is over the limit of ${maxBytes} bytes.`,
        'PAYLOAD_TOO_LARGE',
        413,
      );
  };
  assertFits(Number(headers.get('content-length')));
  const chunks: Uint8Array[] = [];
  let bytes = 0;
  for await (const chunk of body ?? []) {
    assertFits((bytes += chunk.length));
    chunks.push(chunk);
  }
  return Buffer.concat(chunks).toString();
}

/** Before parsing, since whatever walks the value afterwards recurses. */
function assertShallow(text: string): void {
  let depth = 0;
  let isInString = false;
  for (let index = 0; index < text.length; index++) {
    const char = text[index];
    if (char === '"') isInString = !isInString;
    else if (isInString) index += char === '\\' ? 1 : 0;
    else if (char === ']' || char === '}') depth--;
    else if ((char === '[' || char === '{') && ++depth > MAX_DEPTH)
      throw new ValidationError(`The body is nested more than ${MAX_DEPTH} levels deep.`);
  }
}
