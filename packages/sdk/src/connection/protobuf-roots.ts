// Every entry point that reaches @temporalio/proto imports this file first.
import Module from 'node:module';

/**
 * Each copy of @temporalio/proto adds its types to `roots.__temporal` of protobufjs, if that exists. So where
 * an app has a second version, the later import throws "duplicate name 'ActivityHeartbeat'". Nothing else
 * reads that entry. Once it stays empty, each copy makes a root of its own, whichever is loaded first.
 *
 * @param through The package whose copy of @temporalio/proto is about to be loaded.
 */
export function separateProtobufRoots(through: string): void {
  try {
    const path = [through, '@temporalio/proto'].reduce(
      (from, name) => Module.createRequire(from).resolve(name),
      import.meta.url,
    );
    const { roots } = Module.createRequire(path)('protobufjs/light');
    Object.defineProperty(roots, '__temporal', { configurable: true, get: () => undefined, set: () => {} });
  } catch {
    // The package is not installed, or the app is bundled and has no node_modules to look in.
  }
}

// A package manager may give each of these a copy of its own.
for (const name of ['client', 'common', 'envconfig', 'worker']) separateProtobufRoots(`@temporalio/${name}`);
