const SECRET_KEY = /^(x-.*-)?(authorization|cookie|password)$|(api[-_]?key|secret|token)$/i;

const SECRET_TEXT: [RegExp, string][] = [
  [/\b(sk|xai|gsk)[-_][\w*-]{12,}|\bAIza[\w-]{20,}/g, '[redacted]'],
  [/\b(Bearer) [\w.~+/=-]{12,}/g, '$1 [redacted]'],
  [/([?&][\w-]{0,20}(?:key|token|secret|signature)=)[^&\s"']+/gi, '$1[redacted]'],
  [/(:\/\/[^/\s:@]{0,100}:)[^/\s@]{1,200}@/g, '$1[redacted]@'],
];

export function isSecretKey(key: string): boolean {
  return SECRET_KEY.test(key);
}

/** Removes the credentials that providers and HTTP clients echo in their error messages. */
export function redact(text: string): string {
  return SECRET_TEXT.reduce((result, [pattern, replacement]) => result.replace(pattern, replacement), text);
}
