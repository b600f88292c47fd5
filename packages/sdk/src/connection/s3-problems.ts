import { messageOf } from '../protocol/stored/error-record.js';
import { fieldsOf } from '../protocol/util/values.js';

const CREDENTIALS = 'Correct AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or the profile or role in use.';
const REGION = "Set AWS_REGION to the bucket's region.";

/** By the name of the AWS SDK's error. */
const REMEDIES: Record<string, string> = {
  NoSuchBucket: 'Create the bucket, or correct PERDURE_PAYLOAD_URL.',
  NoSuchKey:
    'Give every worker and client the same PERDURE_PAYLOAD_URL, and let no object expire before the history that needs it.',
  AccessDenied: 'Allow these credentials s3:PutObject and s3:GetObject under the prefix.',
  InvalidAccessKeyId: CREDENTIALS,
  SignatureDoesNotMatch: CREDENTIALS,
  InvalidToken: CREDENTIALS,
  ExpiredToken: 'Renew AWS_SESSION_TOKEN, or use a role, whose credentials renew themselves.',
  CredentialsProviderError:
    'Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or give the process a profile or a role.',
  RequestTimeTooSkewed: "Correct this machine's clock.",
  AuthorizationHeaderMalformed: REGION,
  PermanentRedirect: REGION,
  ValueError: 'Restore the object from a backup.',
};

/** Temporal's driver says only that it failed, and keeps the reason as its cause. */
export function explainS3Problem(url: string, error: unknown): Error {
  const cause = fieldsOf(error).cause ?? error;
  const { name, code } = fieldsOf(cause);
  const message = (messageOf(cause) || String(code)).replace(/\.$/, '');
  const remedy =
    REMEDIES[String(name)] ?? 'Check AWS_REGION and AWS_ENDPOINT_URL, and that S3 can be reached.';
  // The AWS SDK's error is left out: that of a wrong signature holds the request, with its session token.
  return new Error(`${url} gave ${name === 'Error' ? 'an error' : name} (${message}). ${remedy}`);
}
