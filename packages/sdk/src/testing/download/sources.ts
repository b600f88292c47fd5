import { WHEELS } from './release.js';
import type { Source } from './source.js';
import { temporalSource } from './temporal-source.js';
import { wheelSource } from './wheel-source.js';

const PUBLIC_INDEX_URL = 'https://pypi.org/simple';
const TEMPORAL_DOWNLOAD_URL = 'https://temporal.download';

const TEMPORAL_PLATFORMS: Record<string, string> = { linux: 'linux', darwin: 'darwin', win32: 'windows' };
const TEMPORAL_ARCHS: Record<string, string> = { x64: 'amd64', arm64: 'arm64' };

/** The sources that serve a machine, in the order to try them. `PIP_INDEX_URL` replaces the public index. */
export function defaultSources(
  env: NodeJS.ProcessEnv,
  machine: { platform: string; arch: string } = process,
): Source[] {
  const sources: Source[] = [];
  const wheel = WHEELS[`${machine.platform}-${machine.arch}`];
  if (wheel) sources.push(wheelSource(env.PIP_INDEX_URL || PUBLIC_INDEX_URL, wheel));

  const platform = TEMPORAL_PLATFORMS[machine.platform];
  const arch = TEMPORAL_ARCHS[machine.arch];
  if (platform && arch) sources.push(temporalSource(TEMPORAL_DOWNLOAD_URL, { platform, arch }));
  return sources;
}
