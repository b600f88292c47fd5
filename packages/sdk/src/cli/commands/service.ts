import type { Command } from 'commander';
import type { ServiceRef } from '../../client/service-ref.js';
import { messageOf } from '../../protocol/stored/error-record.js';
import { serviceAddressOf } from '../../protocol/stored/inbox.js';
import type { ServiceDefinition } from '../../workflow/define/service.js';
import { type Cli, jsonOption, UsageError } from '../program/cli.js';
import { bundleProject } from '../project/user-code.js';
import { clip, formatError, formatStatus, formatTime, formatValue } from '../terminal/format.js';
import { styled } from '../terminal/output.js';
import { count, duration } from './arguments.js';
import { JSON_FORMS, readArgument } from './read-argument.js';
import { warnIfUnserved } from './run-start.js';

interface Flags {
  input?: string;
  messageId?: string;
  timeout?: number;
  limit: number;
}

export function addService(program: Command, cli: Cli): void {
  const group = program
    .command('service')
    .description('Send messages to services, and read what they handled');
  const command = (name: string, description: string): Command =>
    group
      .command(name)
      .description(description)
      .argument('<service>')
      .option('-i, --input <json>', `what its key() and init() take: ${JSON_FORMS}`)
      .addOption(jsonOption());
  const messageCommand = (name: string, description: string): Command =>
    command(name, description)
      .argument('<handler>')
      .argument('[payload]', JSON_FORMS)
      .option('--message-id <id>', 'the same id again is the same message');

  messageCommand('send', 'Send a message, and print the id of the run that handles it').action(
    async (name: string, handler: string, given: string | undefined, flags: Flags) => {
      const payload = await readArgument(given, 'The payload', cli.io);
      const ref = await connect(cli, name, flags, 'onSend', handler);
      const { id } = await ref.send[handler]!(payload, { messageId: flags.messageId });
      cli.report({ id }, (out) => out.line(id));
    },
  );

  messageCommand('ask', 'Send a message, and print the reply as JSON')
    .option('--timeout <duration>', 'how long to wait for the reply; by default 1m', duration)
    .action(async (name: string, handler: string, given: string | undefined, flags: Flags) => {
      const payload = await readArgument(given, 'The payload', cli.io);
      const ref = await connect(cli, name, flags, 'onAsk', handler);
      cli.out.json(await ref.ask[handler]!(payload, { messageId: flags.messageId, timeout: flags.timeout }));
    });

  command('history', "List a service's latest messages and its state; needs no worker")
    .option('-n, --limit <count>', 'how many to show', count, 20)
    .action((name: string, flags: Flags) => showHistory(cli, name, flags));
}

/** Only the definition knows how an input becomes a key. */
async function locate(
  cli: Cli,
  name: string,
  flags: Flags,
): Promise<{ service: ServiceDefinition; input: unknown; id: string }> {
  const input = await readArgument(flags.input, 'The input', cli.io);
  const services = (await bundleProject(cli.project)).definitions.filter((each) => each.kind === 'service');
  const service = services.find((each) => each.name === name);
  if (!service)
    throw unknownName(
      `The project has no service "${name}"`,
      services.map((each) => each.name),
    );
  try {
    return { service, input, id: serviceAddressOf(service, input, '').workflowId };
  } catch (cause) {
    throw new UsageError(
      `Give --input with what the key() of "${name}" takes. Now it fails: ${messageOf(cause)}`,
      { cause },
    );
  }
}

async function connect(
  cli: Cli,
  name: string,
  flags: Flags,
  kind: 'onSend' | 'onAsk',
  handler: string,
): Promise<ServiceRef> {
  const { service, input } = await locate(cli, name, flags);
  const handlers = Object.keys(service[kind] ?? {});
  if (!handlers.includes(handler))
    throw unknownName(`The service "${name}" has no "${handler}" in ${kind}`, handlers);
  await warnIfUnserved(cli);
  return (await cli.connect()).client.connect(service, input);
}

function unknownName(problem: string, names: string[]): UsageError {
  return new UsageError(`${problem}. It has: ${names.join(', ') || 'none'}.`);
}

async function showHistory(cli: Cli, name: string, flags: Flags): Promise<void> {
  const { id } = await locate(cli, name, flags);
  const { history } = (await cli.connect()).backend;
  const messages = await history.serviceMessages(id, flags.limit);
  const { state } = await history.host(id);
  cli.report({ id, state, messages }, (out) => {
    out.line(styled('bold', id));
    out.list(messages, {
      TURN: ({ turn }) => String(turn),
      TIME: ({ timeMs }) => formatTime(timeMs),
      MESSAGE: ({ kind, name: handler }) => `${kind} ${handler}`,
      PAYLOAD: ({ payload }) => formatValue(payload, 40),
      STATUS: ({ status }) => formatStatus(status),
      RESULT: ({ error, reply }) => (error ? clip(formatError(error), 80) : formatValue(reply, 80)),
    });
    out.line(`State: ${formatValue(state, 1_000) || 'none'}`);
  });
}
