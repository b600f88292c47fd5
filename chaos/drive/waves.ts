import { setTimeout as sleep } from 'node:timers/promises';
import { type Exchange, exchangesOf, isOpen } from '../evidence.js';
import type { Wave } from '../plan.js';
import type { Cluster } from '../stage/cluster.js';
import { PATIENCE_MS } from '../stage/world.js';
import { until } from '../until.js';
import type { Driver } from './driver.js';
import { performJob, performRun } from './jobs.js';
import { isHeld } from './tasks.js';

/** Starts a wave's jobs, strikes, and mends what was struck. The jobs go on into later waves. */
export async function performWave(driver: Driver, cluster: Cluster, wave: Wave): Promise<void> {
  const { evidence, holds, ended } = driver;
  const { jobs, baits, strike, outageMs } = wave;
  for (const job of jobs) driver.spawn(job.id, () => sleep(job.delayMs).then(() => performJob(driver, job)));
  for (const bait of baits) driver.spawn(bait.script, () => performRun(driver, bait));
  await sleep(wave.strikeAfterMs);
  await until(() => baits.every((bait) => isHeld(driver, bait) || ended.has(bait.script)), PATIENCE_MS);

  const open = exchangesOf(evidence).filter((each) => isOpen(each) && !each.isAnswered);
  const held = baits.flatMap(({ hold }) => open.filter(({ subject }) => subject === hold));
  // The first baits are answers of the model. Of their workers, the one with the most to lose is struck.
  const load = ({ worker }: Exchange): number => held.filter((each) => each.worker === worker).length;
  const target = held.slice(0, 2).toSorted((a, b) => load(b) - load(a))[0];
  const release = (): void => baits.forEach(({ hold }) => holds.delete(hold!));
  if (!target || (strike === 'redis-restart' && driver.plants.includes('spared-redis'))) return release();

  const { worker } = target;
  const fromMs = Date.now();
  const note = (hit: Exchange[], struck?: number): void => {
    const serials = hit.map(({ serial }) => serial);
    evidence.blows.push({ strike, worker: struck, fromMs, untilMs: Date.now(), hit: serials });
  };
  const onWorker = open.filter((each) => each.worker === worker);
  const wasTakenOver = ({ subject, attempt, serial }: Exchange): boolean =>
    exchangesOf(evidence).some(
      (each) =>
        each.subject === subject && each.serial > serial && each.attempt > attempt && each.worker !== worker,
    );

  if (strike === 'kill' || strike === 'terminate') {
    const ending = cluster.endWorker(worker, strike === 'kill' ? 'SIGKILL' : 'SIGTERM');
    await until(() => !isOpen(target), PATIENCE_MS);
    release();
    await ending;
    note(
      onWorker.filter(({ isAnswered }) => !isAnswered),
      worker,
    );
    await cluster.startWorker();
  } else if (strike === 'freeze') {
    cluster.signalWorker(worker, 'SIGSTOP');
    release();
    // Another worker takes over only once the heartbeat timeout has passed.
    await until(() => wasTakenOver(target), PATIENCE_MS);
    await sleep(outageMs / 2);
    cluster.signalWorker(worker, 'SIGCONT');
    note(onWorker.filter(wasTakenOver), worker);
  } else if (strike === 'temporal-restart') {
    await cluster.killTemporal();
    release();
    await sleep(outageMs);
    await cluster.startTemporal();
    note(open);
  } else {
    await cluster.killRedis();
    await sleep(outageMs);
    await cluster.startRedis();
    release();
    note(evidence.requests.filter((each) => open.includes(each)));
  }
}
