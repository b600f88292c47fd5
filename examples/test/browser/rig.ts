import { fork } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { chromium } from 'playwright-core';
import { build, mergeConfig, preview } from 'vite';
import { address, PRICE, tempDir, uniqueId } from '../../../packages/sdk/test/support/harness.js';
import { freePort } from '../../../packages/sdk/test/support/ports.js';
import { spawnWorker } from '../../../packages/sdk/test/support/spawn-worker.js';
import { pageConfig } from '../../react-hitl-ui/page-config.js';

const pathOf = (relative) => fileURLToPath(new URL(relative, import.meta.url));

/** Chromium, the two pages built once, and a gateway and a worker that can be killed. */
export async function startRig({ executablePath, provider, stubs }, cleanUp) {
  const taskQueue = uniqueId('browser');
  const accessToken = uniqueId('a-long-enough-token');
  const port = await freePort();

  const startWorker = () =>
    spawnWorker(
      stubs,
      {
        taskQueue,
        workflowsPath: pathOf('../../react-hitl-ui/workflows.ts'),
        baseURL: provider.baseURL,
        models: { fast: { price: PRICE } },
      },
      cleanUp,
    );

  async function startGateway() {
    const settings = JSON.stringify({ address, taskQueue, port, accessToken });
    const child = fork(pathOf('gateway-process.mjs'), [settings], { execArgv: [] });
    const exited = once(child, 'exit');
    const kill = async () => void (child.kill('SIGKILL'), await exited);
    cleanUp(kill);
    await Promise.race([
      once(child, 'message'),
      exited.then(() => Promise.reject(new Error('The gateway exited.'))),
    ]);
    return { kill };
  }

  async function servePages() {
    const config = mergeConfig(pageConfig({ gatewayUrl: `http://127.0.0.1:${port}`, accessToken }), {
      root: pathOf('../..'),
      logLevel: 'silent',
      // React's development build, in which StrictMode runs each effect twice.
      define: { 'process.env.NODE_ENV': '"development"' },
      preview: { port: 0 },
      build: {
        outDir: tempDir(cleanUp),
        minify: false,
        rolldownOptions: { input: [pathOf('../../react-hitl-ui/page/index.html'), pathOf('stock.html')] },
      },
    });
    await build(config);
    const server = await preview(config);
    cleanUp(() => server.close());
    const [base] = server.resolvedUrls.local;
    return { example: `${base}react-hitl-ui/page/index.html`, stock: `${base}test/browser/stock.html` };
  }

  async function launch() {
    const args = [
      '--disable-background-networking',
      '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1',
    ];
    const browser = await chromium.launch({ executablePath, args });
    cleanUp(() => browser.close());
    return browser;
  }

  const [worker, gateway, urls, browser] = await Promise.all([
    startWorker(),
    startGateway(),
    servePages(),
    launch(),
  ]);
  return { worker, gateway, urls, browser, accessToken, startWorker, startGateway };
}
