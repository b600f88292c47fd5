// Makes the calls that its parent process asks for, with the client of the checkout that it runs in.
import { createClient } from '@perdure/sdk/client';
import { counter } from './workflows.js';

process.on('disconnect', () => process.exit());
const client = await createClient({ logger: { warn() {} } });

const calls = {
  start: async (name: string, id: string, message: string) =>
    (await client.start(name, { id, input: { message } })).id,

  send: async (sessionId: string, message: string) =>
    (await client.session('lead', sessionId).send(message)).id,

  /** Watches a run until it asks for an approval, and gives the approval's id. */
  async untilAsked(id: string): Promise<string> {
    for await (const event of client.getHandle(id).stream()) {
      if (event.type === 'approval-request') return event.approvalId;
    }
    throw new Error(`${id} ended and asked for no approval.`);
  },

  approve: (id: string, approvalId: string) => client.getHandle(id).approve(approvalId),

  /** Watches a run to its end, and gives its reply and the errors of its steps and their attempts. */
  async finish(id: string): Promise<{ reply: string; errors: string[] }> {
    const run = client.getHandle(id);
    const errors = [];
    for await (const event of run.stream()) {
      if ('error' in event && event.error) errors.push(`${event.type}: ${event.error.message}`);
    }
    const { reply } = (await run.result()) as { reply: string };
    return { reply, errors };
  },

  countMessages: async (sessionId: string) =>
    (await client.session('lead', sessionId).messages()).filter(({ role }) => role === 'user').length,

  add: async (id: string) => (await client.connect(counter, { id })).ask.add(null, { timeout: '3m' }),

  readCount: async (id: string) => (await (await client.connect(counter, { id })).getState()).state?.count,
};

export type Calls = typeof calls;

process.on('message', ({ serial, name, args }: { serial: number; name: keyof Calls; args: string[] }) => {
  (calls[name] as (...args: string[]) => Promise<unknown>)(...args).then(
    (value) => process.send!({ serial, value }),
    (error) => process.send!({ serial, error: String(error) }),
  );
});
process.send!('ready');
