import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Mailbox } from '../evidence.js';
import type { Job, Message, Task } from '../plan.js';
import { journal, lead } from '../stage/definitions.js';
import { collector, relay } from '../stage/workflows.js';
import { PATIENCE_MS } from '../stage/world.js';
import { type Driver, mayHaveGotThrough, persist } from './driver.js';
import { attend } from './tasks.js';
import { attachViewers } from './viewers.js';

export function performJob(driver: Driver, job: Job): Promise<void> {
  if (job.kind === 'run') return performRun(driver, job.task);
  if (job.kind === 'signals') return performSignals(driver, job);
  return job.kind === 'session' ? performSession(driver, job) : performService(driver, job);
}

export async function performRun(driver: Driver, task: Task): Promise<void> {
  const options = { id: task.script, input: { message: task.script }, budget: budgetOf(driver, task) };
  await attend(driver, task, await persist(() => driver.clients[0].start(lead, options)));
}

async function performSession(driver: Driver, { id, turns }: Job & { kind: 'session' }): Promise<void> {
  const sessions = driver.clients.map((client) => client.session(lead, id));
  const mailbox = openMailbox(driver, id, [turns.map((turn) => turn.id)]);
  const send = async (turn: Message & Task, isRepeat = false) => {
    const options = { messageId: messageIdOf(driver, turn, isRepeat), budget: budgetOf(driver, turn) };
    const run = await persist(() => sessions[Number(isRepeat)]!.send(turn.id, options));
    mailbox.receipts.push({ message: turn.id, runId: run.id });
    return run;
  };

  const attending: Promise<void>[] = [];
  for (const turn of turns) {
    const [run] = await Promise.all([send(turn), turn.isRepeated && send(turn, true)]);
    const attended = attend(driver, turn, run);
    attending.push(attended);
    attended.catch(() => {});
    // The next message would end a turn that asks for an approval, before its cancel or its budget does.
    if (turn.isAwaited || turn.steer || turn.budget) await attended;
  }
  await Promise.all(attending);
  for (const turn of turns) if (turn.isRepeated) await send(turn, true);
  const messages = await sessions[0]!.messages();
  mailbox.handled = messages.flatMap(({ role, content }) => (role === 'user' ? [content as string] : []));
}

async function performService(driver: Driver, job: Job & { kind: 'service' }): Promise<void> {
  const { id, messages, relayed } = job;
  const [client] = driver.clients;
  const mailbox = openMailbox(driver, id, [messages.map((message) => message.id), relayed]);
  const refs = await Promise.all(driver.clients.map((each) => persist(() => each.connect(journal, { id }))));
  const ref = refs[0]!;
  attachViewers(driver, ref.id);
  const relaying = await persist(() =>
    client.start(relay, { id: `${id}-relay`, input: { id, messages: relayed } }),
  );

  async function send(message: (typeof messages)[number], isRepeat = false): Promise<void> {
    const from = refs[Number(isRepeat)]!;
    const options = { messageId: messageIdOf(driver, message, isRepeat) };
    if (message.isAsk) {
      const handled = await persist(() => from.ask.read(message.id, options));
      mailbox.replies.push({ message: message.id, handled });
    } else {
      const run = await persist(() => from.send.note(message.id, options));
      mailbox.receipts.push({ message: message.id, runId: run.id });
      if (message.isAwaited) await run.result();
    }
  }

  for (const message of messages)
    await Promise.all([send(message), message.isRepeated && send(message, true)]);
  await relaying.result();
  for (const message of messages) if (message.isRepeated) await send(message, true);
  let now = await ref.getState();
  for (
    const deadline = Date.now() + PATIENCE_MS;
    now.pending > 0 && Date.now() < deadline;
    now = await ref.getState()
  )
    await sleep(250);
  mailbox.handled = now.state;
  await persist(() => ref.close());
}

async function performSignals(driver: Driver, { id, signals }: Job & { kind: 'signals' }): Promise<void> {
  const run = await persist(() => driver.clients[0].start(collector, { id, input: [] }));
  attachViewers(driver, id);
  // A signal has no id, so one that is in doubt is not sent again. It may then be handled, or not.
  const inDoubt = new Set<string>();
  for (const [index, signal] of signals.entries()) {
    await sleep(signal.pauseMs);
    await driver.clients[index % 2]!.getHandle(id)
      .signal('note', signal.id)
      .catch((error) => (mayHaveGotThrough(error) ? inDoubt.add(signal.id) : Promise.reject(error)));
  }
  await persist((isRepeat) =>
    run.signal('note', null).catch((error: Error) => {
      if (error.name !== 'RunStatusError' || !isRepeat) throw error;
    }),
  );
  const handled = await run.result();
  const due = signals
    .map((signal) => signal.id)
    .filter((note) => !inDoubt.has(note) || handled.includes(note));
  openMailbox(driver, id, [due]).handled = handled;
}

function openMailbox({ evidence }: Driver, id: string, senders: string[][]): Mailbox {
  const mailbox = { id, senders, receipts: [], replies: [], handled: [] };
  evidence.mailboxes.push(mailbox);
  return mailbox;
}

function messageIdOf({ plants }: Driver, { id }: Message, isRepeat: boolean): string {
  return isRepeat && plants.includes('fresh-message-id') ? randomUUID() : id;
}

function budgetOf({ plants }: Driver, { budget }: Task): Task['budget'] {
  return plants.includes('no-budget') ? undefined : budget;
}
