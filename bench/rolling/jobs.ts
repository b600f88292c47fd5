// A run's message lists the tools that its model calls, in order. The reply numbers the conversation's turn.
import { deepStrictEqual } from 'node:assert';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Reply } from '../support/agents.js';
import type { RemoteClient } from './version.js';

/** The stand-in provider's script. */
export async function answer(
  { messages }: { messages: { role: string; content: string }[] },
  reply: Reply,
): Promise<void> {
  const asked = messages.findLastIndex(({ role }) => role === 'user');
  const round = messages.slice(asked).filter(({ role }) => role === 'assistant').length;
  const tool = messages[asked]!.content.split(' ')[round];
  if (!tool) reply.text('turn ');
  await sleep(200);
  if (tool) reply.call(tool, tool === 'delegate' ? { message: 'write' } : {});
  else reply.text(String(messages.filter(({ role }) => role === 'user').length));
  reply.finish();
}

export interface Job {
  /** The same for all the jobs of one lane. */
  lane: string;
  /** Counts the lane's jobs from 1. */
  number: number;
  /** Two clients, of the same version or not. */
  writer: RemoteClient;
  reader: RemoteClient;
  /** Resolves when the job's approval is due. */
  due?: Promise<unknown>;
}

async function expectEnd({ reader }: Job, id: string, turn = 1): Promise<void> {
  deepStrictEqual(await reader('finish', id), { reply: `turn ${turn}`, errors: [] });
}

async function approve({ writer, reader, due }: Job, id: string): Promise<void> {
  const approvalId = await reader('untilAsked', id);
  await due;
  deepStrictEqual(await writer('approve', id, approvalId), { approved: true });
}

const start = ({ writer, lane, number }: Job, name: string, message: string): Promise<string> =>
  writer('start', name, `${lane}-${number}`, message);

/** Each throws unless its run ends with the right reply, and none of its steps or attempts has failed. */
export const JOBS = {
  async agent(job: Job) {
    await expectEnd(job, await start(job, 'lead', 'lookup write'));
  },

  async approval(job: Job) {
    const id = await start(job, 'lead', 'write refund');
    await approve(job, id);
    await expectEnd(job, id);
  },

  async children(job: Job) {
    const id = await start(job, 'parent', 'refund');
    await approve(job, id);
    await expectEnd(job, id);
  },

  async session(job: Job) {
    const { writer, reader, lane, number, due } = job;
    const asks = due !== undefined || number % 3 === 0;
    const id = await writer('send', lane, asks ? 'refund' : 'write');
    if (asks) await approve(job, id);
    await expectEnd(job, id, number);
    deepStrictEqual(await reader('countMessages', lane), number);
  },

  async service({ writer, reader, lane, number, due }: Job) {
    deepStrictEqual(await writer('add', lane), number);
    deepStrictEqual(await reader('readCount', lane), number);
    await due;
  },
};
