import { readFromArchive } from './archives.js';
import { httpGet } from './http-get.js';
import { CLI_VERSION } from './release.js';
import type { Source } from './source.js';

/** A platform as Temporal names it. */
export interface TemporalTarget {
  platform: string;
  arch: string;
}

/**
 * The CLI from the endpoint that Temporal's SDKs use, which returns an archive's URL and the name
 * of the file in it. No hash is pinned: the download is trusted as far as TLS vouches for Temporal.
 */
export function temporalSource(serviceUrl: string, target: TemporalTarget): Source {
  const url = new URL(`/cli/v${CLI_VERSION}`, serviceUrl);
  url.search = new URLSearchParams({ ...target, format: 'tar.gz' }).toString();
  return {
    description: url.href,
    async download() {
      const { archiveUrl, fileToExtract } = parseArchiveLocation((await httpGet(url)).body.toString());
      return readFromArchive((await httpGet(new URL(archiveUrl))).body, fileToExtract);
    },
  };
}

function parseArchiveLocation(text: string): { archiveUrl: string; fileToExtract: string } {
  try {
    const { archiveUrl, fileToExtract } = JSON.parse(text) as Record<string, unknown>;
    if (typeof archiveUrl === 'string' && typeof fileToExtract === 'string')
      return { archiveUrl, fileToExtract };
  } catch {
    // Not a JSON object, such as a proxy's sign-in page.
  }
  throw new Error('its answer names no archive');
}
