import type { Command } from 'commander';
import type { DevFlags } from '../dev/develop.js';
import type { Cli } from '../program/cli.js';
import { port } from './arguments.js';

export function addDev(program: Command, cli: Cli): void {
  program
    .command('dev')
    .description("Run Temporal, its Web UI, the project's worker and the gateway; reloads on edits")
    .option('--port <port>', "Temporal's; by default 7233, or a free one if that is taken", port)
    .option('--ui-port <port>', "the Web UI's; by default 8233, or a free one", port)
    .option('--gateway-port <port>', "the gateway's; by default 7300, or a free one", port)
    .option('--cors <origin...>', 'the origins whose pages may call the gateway')
    .action(async (flags: DevFlags) => (await import('../dev/develop.js')).develop(cli, flags));
}
