import { promisify } from 'node:util';
import { gunzip } from 'node:zlib';

/** Reads one file of a zip or gzipped tar archive, in memory: no name in the archive reaches the disk. */
export async function readFromArchive(archive: Uint8Array, name: string): Promise<Uint8Array> {
  const isGzip = archive[0] === 0x1f && archive[1] === 0x8b;
  const content = await (isGzip ? readFromTarball : readFromZip)(archive, name);
  if (!content?.length) throw new Error(`the archive holds no ${name}`);
  return content;
}

async function readFromZip(archive: Uint8Array, name: string): Promise<Uint8Array | undefined> {
  const { unzipSync } = await import('fflate');
  return unzipSync(archive, { filter: (file) => file.name === name })[name];
}

async function readFromTarball(archive: Uint8Array, name: string): Promise<Uint8Array | undefined> {
  const { unpackTar } = await import('modern-tar');
  const entries = await unpackTar(await promisify(gunzip)(archive));
  return entries.find(({ header }) => header.name === name)?.data;
}
