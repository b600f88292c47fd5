import type { S3ClientConfig } from '@aws-sdk/client-s3';
import { ConfigurationError } from '../protocol/errors/index.js';

export interface S3Location {
  bucket: string;
  /** Empty, or ends with a slash. */
  prefix: string;
}

/** S3 allows keys of 1,024 bytes, and the rest of a key takes up to 700. */
const MAX_PREFIX_BYTES = 300;

/** Reads `s3://bucket/prefix` as the AWS CLI does: the prefix is taken as it is written. */
export function s3LocationOf(url: string): S3Location {
  const [, bucket, path = ''] = /^s3:\/\/([\w.-]{3,255})(?:\/([^?#@\p{C}]*))?$/u.exec(url) ?? [];
  const folders = path.split('/').filter(Boolean);
  if (!bucket || folders.some((each) => /^\.\.?$/.test(each)) || Buffer.byteLength(path) > MAX_PREFIX_BYTES) {
    // It is not quoted, since it may hold credentials.
    throw new ConfigurationError(
      `PERDURE_PAYLOAD_URL is not valid. Give s3://bucket or s3://bucket/prefix, with a prefix of up to ${MAX_PREFIX_BYTES} bytes. ` +
        'The credentials, the region and the endpoint go in AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY, AWS_REGION ' +
        'and AWS_ENDPOINT_URL. For a folder, set PERDURE_PAYLOAD_DIR instead.',
    );
  }
  return { bucket, prefix: folders.map((each) => `${each}/`).join('') };
}

/** The AWS SDK reads only `process.env`, and a command's variables may come from `.env`. It finds the rest itself. */
export function s3ConfigOf(env: NodeJS.ProcessEnv): S3ClientConfig {
  const { AWS_ACCESS_KEY_ID: accessKeyId, AWS_SECRET_ACCESS_KEY: secretAccessKey } = env;
  const profile = env.AWS_PROFILE || undefined;
  const endpoint = env.AWS_ENDPOINT_URL_S3 || env.AWS_ENDPOINT_URL || undefined;
  if (endpoint && !(/^https?:\/\//.test(endpoint) && URL.canParse(endpoint)))
    throw new ConfigurationError('AWS_ENDPOINT_URL is not valid. Give one such as http://localhost:9000.');
  return {
    profile,
    region: env.AWS_REGION || env.AWS_DEFAULT_REGION || undefined,
    followRegionRedirects: true,
    // As in the AWS SDK, a profile wins over keys.
    ...(!profile &&
      accessKeyId &&
      secretAccessKey && {
        credentials: { accessKeyId, secretAccessKey, sessionToken: env.AWS_SESSION_TOKEN || undefined },
      }),
    // Other servers seldom have a host name for each bucket, and some refuse AWS's checksums. The driver has its own.
    ...(endpoint && {
      endpoint,
      forcePathStyle: true,
      requestChecksumCalculation: 'WHEN_REQUIRED',
      responseChecksumValidation: 'WHEN_REQUIRED',
    }),
  };
}
