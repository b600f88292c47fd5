import { setTimeout } from 'node:timers/promises';
import { Client as GrpcClient } from '@grpc/grpc-js';
import { Client as TemporalClient, Connection } from '@temporalio/client';
import { clientsByBus } from '../support/buses.js';
import { GO, percentile, startRig } from '../support/rig.js';

const TOKENS = 200;
const TOKEN_GAP_MS = 20;

/** From the provider's write to the viewer's event, on each bus, and what more viewers add. */
export default async function tokens() {
  await using rig = await startRig();
  const { address, provider } = rig;
  const connection = await Connection.connect({ address });
  rig.defer(() => connection.close());
  const clients = await clientsByBus(rig);
  provider.script('main', async (_, reply) => {
    for (let token = 0; token < TOKENS; token++)
      await setTimeout(TOKEN_GAP_MS, reply.text(`${performance.now()} `));
    reply.finish();
  });

  const rows = [];
  for (const [bus, client] of Object.entries(clients)) {
    for (const viewers of [1, 100]) {
      const run = await client.start('leaf', GO);
      const delays: number[] = [];
      const calls = await countCalls(() =>
        Promise.all(
          Array.from({ length: viewers }, async () => {
            for await (const event of client.getHandle(run.id).stream()) {
              if (event.type !== 'text-delta') continue;
              for (const sentAt of event.delta.trim().split(' '))
                delays.push(performance.now() - Number(sentAt));
            }
          }),
        ),
      );
      const { historyLength } = await new TemporalClient({ connection }).workflow
        .getHandle(run.id)
        .describe();
      const delay = { 'p50, ms': percentile(delays, 0.5), 'p99, ms': percentile(delays, 0.99) };
      rows.push({ bus, viewers, ...delay, 'history events': historyLength, 'server calls': calls });
    }
  }
  return rows;
}

/** The gRPC calls that this process makes through Temporal's JavaScript client. */
async function countCalls(work: () => Promise<unknown>): Promise<number> {
  const { prototype } = GrpcClient;
  const { makeUnaryRequest } = prototype;
  let calls = 0;
  prototype.makeUnaryRequest = function (this: GrpcClient, ...args: never[]) {
    calls++;
    return Reflect.apply(makeUnaryRequest, this, args);
  };
  await work();
  prototype.makeUnaryRequest = makeUnaryRequest;
  return calls;
}
