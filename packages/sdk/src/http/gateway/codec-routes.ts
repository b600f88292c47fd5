import type { Payload } from '@temporalio/common';
import { z } from 'zod/v4';
import type { PayloadPipeline } from '../../connection/payload-codec.js';
import { PayloadStoreError } from '../../protocol/errors/index.js';
import { messageOf } from '../../protocol/stored/error-record.js';
import { assertAccess, type Authorize } from '../access.js';
import { ValidationError } from '../errors.js';
import { type Route, route } from '../router.js';

const MAX_BODY_BYTES = 16_000_000;

const payloadSchema = z.object({
  metadata: z.record(z.string(), z.base64()).nullish(),
  data: z.base64().nullish(),
});
const batch = z.object({ payloads: z.array(payloadSchema).max(1_000) });

type WirePayload = z.infer<typeof payloadSchema>;

/** Temporal's codec server protocol, by which its Web UI and CLI read and write what Perdure encodes. */
export function codecRoutes(pipeline: PayloadPipeline, authorize?: Authorize): Route[] {
  const routeFor = (verb: 'decode' | 'encode', convert: (payload: Payload) => Promise<Payload>): Route =>
    route({
      method: 'post',
      path: `/v0/codec/${verb}`,
      operationId: `${verb}Payloads`,
      summary: `For Temporal's Web UI and CLI: ${verb} payloads`,
      body: batch,
      maxBodyBytes: MAX_BODY_BYTES,
      replies: { 200: batch },
      async handle({ request, body }) {
        await assertAccess(authorize, request, { action: 'codec' });
        const payloads: WirePayload[] = [];
        let bytes = 0;
        for (const payload of body.payloads) {
          const converted = await convert(fromWire(payload)).catch(refuse);
          bytes += converted.data?.length ?? 0;
          if (bytes > MAX_BODY_BYTES && payloads.length > 0)
            throw new ValidationError('These payloads are too large for one request. Send fewer.');
          payloads.push(toWire(converted));
        }
        return { payloads };
      },
    });
  return [
    routeFor('decode', async (payload) => (await pipeline.decode([payload]))[0]!),
    routeFor('encode', async (payload) => (await pipeline.encode([payload]))[0]!),
  ];
}

function refuse(error: unknown): never {
  throw error instanceof PayloadStoreError
    ? error
    : new ValidationError(`A payload cannot be read: ${messageOf(error)}`);
}

function mapValues<From, To>(
  record: Record<string, From> | null | undefined,
  map: (value: From) => To,
): Record<string, To> {
  return Object.fromEntries(Object.entries(record ?? {}).map(([name, value]) => [name, map(value)]));
}

function fromWire({ metadata, data }: WirePayload): Payload {
  const bytesOf = (text: string): Buffer => Buffer.from(text, 'base64');
  return { metadata: mapValues(metadata, bytesOf), data: bytesOf(data ?? '') };
}

function toWire({ metadata, data }: Payload): WirePayload {
  const textOf = (bytes: Uint8Array): string => Buffer.from(bytes).toString('base64');
  return { metadata: mapValues(metadata, textOf), data: textOf(data ?? new Uint8Array()) };
}
