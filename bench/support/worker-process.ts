import { createRuntime, createWorker } from '@perdure/sdk';
import { benchRuntime } from './agents.js';

const report = (news: unknown): void => void process.send!(news as string);
createRuntime(benchRuntime(process.env.BENCH_PROVIDER!, report));
const worker = await createWorker({ shutdownGraceTime: 0 });

process.on('disconnect', () => process.exit());
process.on('message', () => {
  gc!();
  report({ ...process.memoryUsage(), peakRss: process.resourceUsage().maxRSS * 1_024 });
});
report('ready');
await worker.run();
process.disconnect();
