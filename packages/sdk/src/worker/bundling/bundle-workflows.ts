import { statSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { type BundleOptions, bundleWorkflowCode, DefaultLogger } from '@temporalio/worker';
import { BundleError } from '../../protocol/errors/index.js';
import { messageOf } from '../../protocol/stored/error-record.js';
import { type Compilation, explainBundleFailure, NODE_ONLY } from './explain-failure.js';
import { builtFile } from './paths.js';
import { ENGINE_ENTRY, ENGINE_GLOBAL, engineModuleFor, withEngine } from './prebuilt-engine.js';

type WebpackConfig = Parameters<NonNullable<BundleOptions['webpackConfigHook']>>[0];

export type BundlerOptions = Omit<BundleOptions, 'workflowsPath' | 'logger'>;

const require = createRequire(import.meta.url);
const packageRoot = (name: string): string => dirname(require.resolve(`${name}/package.json`));

/**
 * Bundles a workflows file, or none, with the dispatcher. Returns the code that Temporal runs in its sandbox.
 *
 * @param keepsSources Adds a source map from which Temporal can show the code.
 */
export async function bundleWorkflows(
  workflowsPath: string | URL | undefined,
  options: BundlerOptions = {},
  keepsSources = false,
): Promise<string> {
  const file = workflowsPath === undefined ? undefined : locate(workflowsPath);
  // An option may change the engine's code, and another of Temporal's modules would bring a second copy of it.
  let needsWhole = keepsSources || Object.values(options).some(Boolean);
  if (!needsWhole) {
    const own = await compile(file, {
      webpackConfigHook: (config) => ({
        ...config,
        externals: [
          async ({ request = '', context = '' }) => {
            const external = engineModuleFor(request, context);
            needsWhole ||= !external && request.startsWith('@temporalio/');
            return external;
          },
          ...[config.externals ?? []].flat(),
        ],
      }),
    });
    if (!needsWhole) return withEngine(own);
  }
  return compile(file, options);
}

/** @build Only the package's build script calls it. */
export function bundleEngine(): Promise<string> {
  return compile(undefined, {
    webpackConfigHook: (config) => ({
      ...config,
      entry: ENGINE_ENTRY,
      devtool: 'inline-nosources-cheap-module-source-map',
      output: {
        ...config.output,
        library: ENGINE_GLOBAL,
        pathinfo: false,
        devtoolModuleFilenameTemplate: '[resource-path]',
      },
      // Numbers, which no module of a user's bundle has. The two share one cache.
      optimization: { moduleIds: 'deterministic' },
    }),
  });
}

async function compile(file: string | undefined, options: BundlerOptions): Promise<string> {
  let compilation: Compilation | undefined;

  function configure(config: WebpackConfig): WebpackConfig {
    config.resolve = {
      ...config.resolve,
      extensions: ['.ts', '.js', '.mts', '.mjs', '.cts', '.cjs', '.json'],
      extensionAlias: { '.js': ['.ts', '.js'], '.mjs': ['.mts', '.mjs'], '.cjs': ['.cts', '.cjs'] },
      alias: {
        ...config.resolve?.alias,
        __perdure_workflows$: file ?? false,
        ai$: builtFile('workflow/define/sandbox-ai.js'),
        // Left empty, so that the mistake is reported without bundling half of node_modules first.
        ...Object.fromEntries(NODE_ONLY.map((name) => [`${name}$`, false])),
        // The worker's own copies, wherever the file is and whatever its project has installed.
        '@perdure/sdk/workflow$': builtFile('workflow/index.js'),
        '@temporalio/workflow': packageRoot('@temporalio/workflow'),
        '@temporalio/common': packageRoot('@temporalio/common'),
      },
    };
    config.module = { ...config.module, rules: rulesFrom(config) };
    config.plugins!.push({
      apply: (compiler) =>
        compiler.hooks.done.tap('perdure', (stats) => void (compilation = stats.compilation as Compilation)),
    });
    return options.webpackConfigHook?.(config) ?? config;
  }

  const bundled = await bundleWorkflowCode({
    ...options,
    workflowsPath: builtFile('workflow/entry/entry.cjs'),
    failureConverterPath: options.failureConverterPath ?? builtFile('workflow/entry/failure-converter.js'),
    // These hold no state of a run, so all runs share one copy.
    preloadModules: [
      builtFile('workflow/entry/dispatcher.js'),
      builtFile('workflow/index.js'),
      ...(options.preloadModules ?? []),
    ],
    logger: new DefaultLogger('ERROR', () => {}),
    webpackConfigHook: configure,
  }).catch((error: unknown) => ({ error }));
  const problem = compilation && file && explainBundleFailure(compilation, file, options.ignoreModules ?? []);
  if (problem) throw new BundleError(problem);
  if ('error' in bundled)
    throw new BundleError(`The workflows cannot be bundled: ${messageOf(bundled.error)}`);
  return bundled.code;
}

/** Temporal's rules, widened to every extension of TypeScript and to imports that leave the extension out. */
function rulesFrom({ module }: WebpackConfig): NonNullable<WebpackConfig['module']>['rules'] {
  const rules = (module?.rules ?? []).map((rule) => {
    const { test, exclude: _, ...rest } = rule as { test?: RegExp; exclude?: unknown };
    return test?.test('file.ts') ? { ...rest, test: /\.[cm]?ts$/ } : rule;
  });
  return [...rules, { test: /\.[cm]?[jt]s$/, resolve: { fullySpecified: false } }];
}

function locate(workflowsPath: string | URL): string {
  const isUrl = workflowsPath instanceof URL || workflowsPath.startsWith('file:');
  const path = isUrl ? fileURLToPath(workflowsPath) : resolve(workflowsPath);
  // The same line of code then works before and after it is compiled.
  const twins = [path.replace(/js$/, 'ts'), path.replace(/ts$/, 'js'), `${path}.ts`, `${path}.js`];
  const found = [path, ...twins].find((candidate) =>
    statSync(candidate, { throwIfNoEntry: false })?.isFile(),
  );
  if (found) return found;
  throw new BundleError(
    `There is no workflows file at ${path}. Give workflowsPath the path of a .ts, .js or .mjs file.`,
  );
}
