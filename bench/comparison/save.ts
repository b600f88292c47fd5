import { mkdir, readFile, writeFile } from 'node:fs/promises';
import { arch, cpus, platform, totalmem } from 'node:os';
import { barPlot, type Growth, growthPlot } from './plots.js';
import { type Figures, rounded } from './summary.js';

const IMAGES = new URL('../../docs/images/', import.meta.url);
const FIGURES = new URL('peers.json', IMAGES);

export interface Result {
  measures: Figures[];
  growth: Growth[];
}

/** Replaces one part's figures and plots. The other parts stay, each with its own machine and versions. */
export async function save(part: string, { measures, growth }: Result, versions: object): Promise<void> {
  await mkdir(IMAGES, { recursive: true });
  const saved = JSON.parse(await readFile(FIGURES, 'utf8').catch(() => '{}'));
  saved[part] = {
    hardware: {
      cpu: cpus()[0]?.model,
      cores: cpus().length,
      memoryGiB: Math.round(totalmem() / 2 ** 30),
      system: `${platform()} ${arch()}`,
    },
    versions: { Node: process.versions.node, ...versions },
    measures: Object.fromEntries(measures.map(({ key, title, rows }) => [key, { title, rows }])),
    ...(growth.length > 0 && { growth }),
  };
  const short = (_: string, value: unknown) => (typeof value === 'number' ? rounded(value) : value);
  await writeFile(FIGURES, `${JSON.stringify(saved, short, 2)}\n`);
  for (const figures of measures) {
    if (figures.plot) await writeFile(new URL(`peers-${figures.plot}.svg`, IMAGES), barPlot(figures));
  }
  if (growth.length > 0) await writeFile(new URL('peers-history.svg', IMAGES), growthPlot(growth));
}
