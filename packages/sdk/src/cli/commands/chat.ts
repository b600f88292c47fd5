import { randomUUID } from 'node:crypto';
import { createInterface } from 'node:readline';
import type { Command } from 'commander';
import type { RunHandle } from '../../client/run-handle.js';
import type { Session } from '../../client/session.js';
import { runIdOf } from '../../protocol/stored/ids.js';
import { unlessNotFound } from '../../protocol/util/not-found.js';
import type { Cli } from '../program/cli.js';
import { describeCall, EventPrinter } from '../runs/event-printer.js';
import { shellWord } from '../terminal/escape.js';
import { styled } from '../terminal/output.js';
import { warnIfUnserved } from './run-start.js';

/** Returns the next line that the user enters, or undefined at the end of input. */
type Ask = (prompt: string) => Promise<string | undefined>;

export function addChat(program: Command, cli: Cli): void {
  program
    .command('chat')
    .description('Talk to an agent, and answer its requests for approval')
    .argument('<agent>')
    .option('--session <id>', 'go on with this conversation; by default a new one')
    .option('--user <id>', 'the userId that tools get')
    .action(async (agent: string, flags: { session?: string; user?: string }) => {
      const { client } = await cli.connect();
      const session = client.session(agent, flags.session ?? `chat-${randomUUID().slice(0, 8)}`);
      await warnIfUnserved(cli);
      const again = `perdure chat ${shellWord(agent)} --session ${shellWord(session.id)}`;
      cli.err.line(styled('dim', `Ctrl-D leaves. To come back: ${again}`));
      const unfinished = await currentTurn(cli, session);

      const { stdin: input, stdout: output } = cli.io;
      const reader = createInterface(input.isTTY ? { input, output } : { input });
      // The terminal is raw, so Ctrl-C arrives as a key. The turn goes on without us.
      reader.on('SIGINT', () => {
        reader.close();
        process.kill(process.pid, 'SIGINT');
      });
      let isClosed = false;
      reader.once('close', () => (isClosed = true));
      const lines = reader[Symbol.asyncIterator]();
      const ask: Ask = async (prompt) => {
        reader.setPrompt(prompt);
        if (input.isTTY && !isClosed) reader.prompt();
        const { value } = await lines.next();
        if (!input.isTTY && value !== undefined) cli.out.line(prompt, value);
        return value;
      };

      try {
        if (unfinished && !(await follow(cli, unfinished, ask))) return;
        for (let message; (message = await ask('> ')) !== undefined;) {
          if (message.trim() === '') continue;
          if (!(await follow(cli, await session.send({ message, userId: flags.user }), ask))) return;
        }
      } finally {
        reader.close();
      }
    });
}

async function currentTurn(cli: Cli, { workflowId }: Session): Promise<RunHandle | undefined> {
  const { backend } = await cli.connect();
  const host = await unlessNotFound(backend.history.host(workflowId));
  return host?.current === undefined ? undefined : cli.handle(runIdOf({ workflowId, turn: host.current }));
}

/** Shows a turn to its end. Returns false if the user leaves first, and an approval then stays pending. */
async function follow(cli: Cli, turn: RunHandle, ask: Ask): Promise<boolean> {
  const printer = new EventPrinter(cli.out, turn.id, true);
  for await (const event of turn.stream()) {
    printer.print(event);
    if (event.type === 'run-finish' && event.runId === turn.id) cli.hasFailed = event.status === 'failed';
    if (event.type !== 'approval-request') continue;
    const { approvalId } = event;
    const { pendingApprovals } = await turn.getState();
    if (!pendingApprovals.some((pending) => pending.approvalId === approvalId)) continue;

    printer.endLine();
    cli.out.line(styled('yellow', 'needs approval: '), describeCall(event));
    const response = (await ask('Approve? [y/N, or a reason to deny] '))?.trim();
    if (response === undefined) return false;
    const wanted = /^y(es)?$/i.test(response);
    const reason = /^(no?)?$/i.test(response) ? undefined : response;
    const { approved } = await (wanted ? turn.approve(approvalId) : turn.deny(approvalId, { reason }));
    if (approved !== wanted) cli.warn(`Someone else ${approved ? 'approved' : 'denied'} it first.`);
  }
  printer.endLine();
  return true;
}
