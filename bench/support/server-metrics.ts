import { setTimeout } from 'node:timers/promises';

/** Reads a server's counters. The result sums the series of one counter that have all the given labels. */
export async function readCounters(port: number): Promise<(name: string, ...labels: string[]) => number> {
  // The server reports its counters once a second.
  await setTimeout(2_500);
  const lines = (await (await fetch(`http://127.0.0.1:${port}/metrics`)).text()).split('\n');
  return (name, ...labels) =>
    lines
      .filter((line) => line.replace(/^temporal_/, '').startsWith(`${name}{`))
      .filter((line) => labels.every((label) => line.includes(label)))
      .reduce((sum, line) => sum + Number(line.split(' ').at(-1)), 0);
}
