import { BlockList, isIP } from 'node:net';

/**
 * The HTTP proxy through which Temporal is reached, if any. It is named by the variables that gRPC reads.
 * gRPC itself ignores `NO_PROXY` in capitals, and would send even loopback through the proxy.
 */
export function proxyFor(address: string, env: NodeJS.ProcessEnv): URL | undefined {
  const proxy = env.grpc_proxy || env.https_proxy || env.http_proxy;
  if (!proxy?.startsWith('http://') || !URL.canParse(proxy)) return undefined;
  const [, hostname = address, port = '7233'] =
    /^(?:\w+:\/\/)?\[?(.*?)\]?(?::(\d+))?$/.exec(address.toLowerCase()) ?? [];
  const exceptions = ['localhost', '127.0.0.0/8', '::1', env.no_grpc_proxy, env.no_proxy, env.NO_PROXY]
    .join(',')
    .toLowerCase()
    .split(/[\s,]+/)
    .filter(Boolean);
  return exceptions.some((each) => covers(each.replace(`:${port}`, ''), hostname))
    ? undefined
    : new URL(proxy);
}

/** An exception is `*`, a name with its subdomains, an address, or a range of addresses. */
function covers(exception: string, hostname: string): boolean {
  const [network = '', bits] = exception.split('/');
  const version = isIP(network);
  if (!version) return exception === '*' || `.${hostname}`.endsWith(`.${exception.replace(/^\*?\./, '')}`);
  const [family, width] = version === 4 ? (['ipv4', 32] as const) : (['ipv6', 128] as const);
  const range = new BlockList();
  range.addSubnet(network, Math.min(Number.parseInt(bits ?? '', 10) || width, width), family);
  return range.check(hostname, family);
}
