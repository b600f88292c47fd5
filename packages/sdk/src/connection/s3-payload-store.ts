import { createHash } from 'node:crypto';
import type { S3ClientConfig } from '@aws-sdk/client-s3';
import type { Payload } from '@temporalio/common';
import { ConfigurationError } from '../protocol/errors/index.js';
import { messageOf } from '../protocol/stored/error-record.js';
import type { PayloadStore } from './payload-codec.js';
import { separateProtobufRoots } from './protobuf-roots.js';
import { explainS3Problem } from './s3-problems.js';
import { s3ConfigOf, type S3Location, s3LocationOf } from './s3-settings.js';

type StoreContext = Parameters<PayloadStore['store']>[0];
type RetrieveContext = Parameters<PayloadStore['retrieve']>[0];
type Claims = Parameters<PayloadStore['retrieve']>[1];

const MAX_SEGMENT_LENGTH = 280;
const KEY = /^v0(\/(?!\.\.?\/)[^/]+)*\/d\/sha256\/[0-9a-f]{64}$/;

/**
 * Temporal's S3 driver, for `PERDURE_PAYLOAD_URL`. References hold keys without the prefix, and are read
 * from this store's own bucket. So objects can be moved, and no reference leads anywhere else.
 */
export class S3PayloadStore implements PayloadStore {
  /** Those of Temporal's driver, so that either reads what the other wrote. */
  readonly name = 'aws.s3driver';
  readonly type = 'aws.s3driver';
  readonly url: string;
  readonly #location: S3Location;
  readonly #config: S3ClientConfig;
  #driver?: Promise<PayloadStore>;

  constructor(url: string, env: NodeJS.ProcessEnv) {
    this.#location = s3LocationOf(url);
    this.#config = s3ConfigOf(env);
    this.url = url;
  }

  /** Loads the optional packages, and makes no request. Throws `ConfigurationError` if they or the region are missing. */
  load(): Promise<PayloadStore> {
    return (this.#driver ??= loadDriver(this.#location, this.#config));
  }

  store({ target, ...context }: StoreContext, payloads: Payload[]): Promise<Claims> {
    const fitted = target && {
      ...target,
      namespace: segmentOf(target.namespace),
      id: segmentOf(target.id ?? ''),
    };
    return this.#explained((driver) => driver.store({ ...context, target: fitted }, payloads));
  }

  async retrieve(context: RetrieveContext, claims: Claims): Promise<Payload[]> {
    if (!claims.every(({ claimData }) => KEY.test(claimData.key ?? '')))
      throw new Error('The reference is not one of an S3 store.');
    return this.#explained((driver) => driver.retrieve(context, claims));
  }

  async #explained<Result>(call: (driver: PayloadStore) => Promise<Result>): Promise<Result> {
    const driver = await this.load();
    try {
      return await call(driver);
    } catch (error) {
      throw explainS3Problem(this.url, error);
    }
  }
}

/** The driver spells a run's id out in the key, where a long one or `..` would be refused. */
function segmentOf(name: string): string {
  const fits =
    !/^\.\.?$|\p{Cs}/u.test(name) &&
    encodeURIComponent(name).replaceAll('~', '%7E').length <= MAX_SEGMENT_LENGTH;
  return fits ? name : createHash('sha256').update(name).digest('hex');
}

async function loadDriver({ bucket, prefix }: S3Location, config: S3ClientConfig): Promise<PayloadStore> {
  const [{ GetObjectCommand, PutObjectCommand, S3Client }, { S3StorageDriver }] = await importPeers();
  const s3 = new S3Client(config);
  await s3.config.region().catch((cause: unknown) => {
    throw new ConfigurationError(
      `PERDURE_PAYLOAD_URL needs a region (${messageOf(cause)}). Set AWS_REGION, to us-east-1 if the server has none.`,
      { cause },
    );
  });
  const at = (key: string) => ({ Bucket: bucket, Key: prefix + key });
  return new S3StorageDriver({
    bucket,
    maxPayloadSize: Number.MAX_SAFE_INTEGER,
    client: {
      // Writing again renews an object that a lifecycle rule is about to delete, and needs no s3:ListBucket.
      objectExists: async () => false,
      async putObject(_bucket, key, data, options) {
        await s3.send(new PutObjectCommand({ ...at(key), Body: data }), options);
      },
      async getObject(_bucket, key, options) {
        const { Body: body } = await s3.send(new GetObjectCommand(at(key)), options);
        return body!.transformToByteArray();
      },
    },
  });
}

async function importPeers() {
  separateProtobufRoots('@temporalio/external-storage-s3');
  // Within a `try`, an app's bundler takes a missing package for an optional one.
  try {
    return [await import('@aws-sdk/client-s3'), await import('@temporalio/external-storage-s3')] as const;
  } catch (cause) {
    throw new ConfigurationError(
      `PERDURE_PAYLOAD_URL needs two more packages, and one cannot be loaded (${messageOf(cause).split('\n')[0]}). ` +
        'Run: npm install @aws-sdk/client-s3 @temporalio/external-storage-s3',
      { cause },
    );
  }
}
