import { spawnSync } from 'node:child_process';

/**
 * The path of a program that a test needs. Where it is missing, the test is skipped with that reason;
 * under CI it fails.
 */
export function requireProgram(name, context) {
  const path = findProgram(name);
  if (path) return path;
  const reason = `${name} is not installed`;
  if (process.env.CI === 'true') throw new Error(`${reason}, and CI runs every test.`);
  return context.skip(reason);
}

function findProgram(name) {
  const finder = process.platform === 'win32' ? 'where' : 'which';
  return spawnSync(finder, [name], { encoding: 'utf8' }).stdout?.split('\n')[0].trim() || undefined;
}
