import { parseArgs } from 'node:util';
import { postgresFolder } from '../../packages/sdk/test/support/real-server/postgres.js';
import { UsageError } from '../support/usage-error.js';
import type { Part } from './part.js';
import { history } from './parts/history.js';
import { round } from './parts/round.js';
import { start } from './parts/start.js';
import { throughput } from './parts/throughput.js';
import { tokens } from './parts/tokens.js';
import { type Name, ROSTER, type Seat, SERVERS, usesTemporal } from './roster.js';

// History comes last, since it leaves the server with hundreds of megabytes.
const PARTS = { round, throughput, start, tokens, history };

const USAGE = `npm run bench -- peers [options]
  --only        ${Object.keys(PARTS).join(',')}
  --contenders  ${Object.keys(ROSTER).join(',')}
  --server      ${SERVERS.join(',')}
  --repeats     how often to measure each
  --write       save the figures and plots in docs/images
BENCH_PERDURE_FLAGS and BENCH_PEER_FLAGS give Node flags to the contenders' processes. BENCH_VERBOSE=1 shows their output.`;

export interface Step {
  name: string;
  part: Part;
  seats: Seat[];
  repeats: number;
}

function chosen<Choice extends string>(list: string | undefined, choices: readonly Choice[]) {
  const unknown = list?.split(',').find((item) => !choices.includes(item as Choice));
  if (unknown !== undefined) throw new UsageError(`There is no "${unknown}".\n${USAGE}`);
  return list === undefined ? undefined : choices.filter((choice) => list.split(',').includes(choice));
}

function parse(args: string[]) {
  const text = { type: 'string' } as const;
  try {
    const options = { only: text, contenders: text, server: text, repeats: text };
    return parseArgs({ args, options: { ...options, write: { type: 'boolean' } } }).values;
  } catch (error) {
    throw new UsageError(`${(error as Error).message}\n${USAGE}`);
  }
}

/** What the command line asks to measure. */
export function planFrom(args: string[]): { steps: Step[]; shouldWrite: boolean } {
  const values = parse(args);
  const parts = Object.keys(PARTS) as (keyof typeof PARTS)[];
  const contenders = chosen(values.contenders, Object.keys(ROSTER) as Name[]);
  const servers = chosen(values.server, SERVERS);
  if (values.repeats !== undefined && !/^[1-9]\d*$/.test(values.repeats)) {
    throw new UsageError(`--repeats takes a whole number from 1, not "${values.repeats}".`);
  }
  if (!postgresFolder) console.error('DBOS is left out: install Postgres, and put initdb on the PATH.');

  const steps = (chosen(values.only, parts) ?? parts).map((name): Step => {
    const part = PARTS[name];
    const namesOn = (server: keyof Part['lineUp']): Name[] =>
      (contenders ?? part.lineUp[server] ?? part.lineUp.tuned!).filter(
        (entry) => part.admits(entry) && (entry !== 'dbos' || postgresFolder),
      );
    const seats = [
      ...(servers ?? SERVERS.filter((server) => part.lineUp[server])).flatMap((server) =>
        namesOn(server)
          .filter(usesTemporal)
          .map((entry) => ({ name: entry, server })),
      ),
      ...namesOn('tuned').flatMap((entry) => (usesTemporal(entry) ? [] : [{ name: entry }])),
    ];
    return { name, part, seats, repeats: Number(values.repeats ?? part.repeats) };
  });
  const filled = steps.filter(({ seats }) => seats.length > 0);
  if (filled.length === 0) throw new UsageError(`None of these contenders can do these parts.\n${USAGE}`);
  return { steps: filled, shouldWrite: values.write ?? false };
}
