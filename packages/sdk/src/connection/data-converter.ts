import { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';
import { type DataConverter, defaultPayloadConverter, type FailureConverter } from '@temporalio/common';
import { ConfigurationError } from '../protocol/errors/index.js';
import type { Cipher } from './cipher.js';
import { PayloadPipeline, type PayloadStore } from './payload-codec.js';

const SEALED_FAILURES = fileURLToPath(new URL('../../dist/connection/sealed-failures.js', import.meta.url));

/** The user's data converter, with Perdure's compression, encryption and store around its codecs. */
export function convertersFor(
  { payloadStore, cipher }: { payloadStore?: PayloadStore; cipher?: Cipher },
  given: DataConverter = {},
): { dataConverter: DataConverter; payloads: PayloadPipeline } {
  const payloads = new PayloadPipeline(payloadStore, given.payloadCodecs, cipher);
  if (cipher && given.failureConverterPath) assertSeals(given.failureConverterPath);
  const failureConverterPath = given.failureConverterPath ?? (cipher && SEALED_FAILURES);
  return { payloads, dataConverter: { ...given, failureConverterPath, payloadCodecs: [payloads] } };
}

function assertSeals(path: string): void {
  const { failureConverter }: { failureConverter: FailureConverter } = createRequire(import.meta.url)(path);
  const { message } = failureConverter.errorToFailure(new Error('a secret'), defaultPayloadConverter);
  if (!message?.includes('a secret')) return;
  throw new ConfigurationError(
    "With encryption on, your failureConverterPath would leave errors' messages readable in history. " +
      'Give its converter encodeCommonAttributes: true.',
  );
}
