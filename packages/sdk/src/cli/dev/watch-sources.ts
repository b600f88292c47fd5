import { basename, relative } from 'node:path';
import { watch } from 'chokidar';
import { messageOf } from '../../protocol/stored/error-record.js';
import { CONFIG_FILE } from '../project/config.js';
import { bundlePathOf, type Project } from '../project/project.js';

/** An editor saves in several writes, and a checkout changes many files. */
const SETTLE_MS = 100;

/** Other JSON is left out, since a tool that wrote some would restart its own worker. */
const SETTINGS = ['.env', CONFIG_FILE, 'package.json', 'package-lock.json', 'tsconfig.json'];

/** Calls back after edits to the project's code or settings, with the path of the last. Returns a function that stops watching. */
export async function watchSources(
  project: Project,
  onChange: (path: string) => void,
  warn: (message: string) => void,
): Promise<() => Promise<void>> {
  const outputs = [bundlePathOf(project), project.env.PERDURE_PAYLOAD_DIR];
  const watcher = watch(project.root, {
    ignoreInitial: true,
    followSymlinks: false,
    ignored(path, stats) {
      const name = basename(path);
      if (path === project.root || SETTINGS.includes(name)) return false;
      if (name === 'node_modules' || name.startsWith('.') || outputs.includes(path)) return true;
      return stats?.isFile() === true && !/\.[cm]?[jt]sx?$/.test(name);
    },
  });
  let timer: NodeJS.Timeout | undefined;
  watcher.on('error', (error) => warn(`Some edits will not reload the worker: ${messageOf(error)}`));
  watcher.on('all', (event, path) => {
    if (event.endsWith('Dir')) return;
    clearTimeout(timer);
    timer = setTimeout(() => onChange(relative(project.root, path)), SETTLE_MS);
  });
  await new Promise<void>((resolve) => watcher.once('ready', resolve));
  return () => {
    clearTimeout(timer);
    return watcher.close();
  };
}
