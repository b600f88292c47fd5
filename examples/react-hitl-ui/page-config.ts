import { fileURLToPath } from 'node:url';
import type { InlineConfig, ProxyOptions } from 'vite';

/** Vite serves the page and passes `/v0` on to the gateway, so the browser sees one origin. */
export function pageConfig({
  gatewayUrl,
  accessToken,
}: {
  gatewayUrl: string;
  accessToken: string;
}): InlineConfig {
  return {
    root: fileURLToPath(new URL('page', import.meta.url)),
    configFile: false,
    logLevel: 'warn',
    // In this repository, @perdure/react has a React 18 of its own, to be tested on.
    resolve: { dedupe: ['react'] },
    define: { 'import.meta.env.ACCESS_TOKEN': JSON.stringify(accessToken) },
    server: {
      host: '127.0.0.1',
      cors: false,
      proxy: { '/v0': { target: gatewayUrl, configure: passOnBreaks } },
    },
  };
}

/** Vite would leave the browser's end of a broken stream open, and the page would wait out its idle timeout. */
const passOnBreaks: ProxyOptions['configure'] = (proxy) => {
  proxy.on('proxyRes', (upstream, _request, response) => upstream.on('error', () => response.destroy()));
};
