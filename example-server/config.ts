import { ConfigurationError } from '@perdure/sdk/client';

export interface Config {
  host: string;
  port: number;
  accessToken?: string;
  workflows: string[];
  corsOrigins: string[];
}

export const isLoopback = (host: string): boolean =>
  ['127.0.0.1', 'localhost', '::1', '[::1]'].includes(host);

/** See .env.example. An empty variable counts as unset. */
export function readConfig(env: NodeJS.ProcessEnv): Config {
  const accessToken = env.API_ACCESS_TOKEN || undefined;
  const host = env.API_HOST || (accessToken ? '0.0.0.0' : '127.0.0.1');
  if (!accessToken && !isLoopback(host)) {
    throw new ConfigurationError(`API_HOST is ${host}, which others can reach. Set API_ACCESS_TOKEN too.`);
  }
  const port = env.API_PORT || '3000';
  if (!/^\d+$/.test(port) || Number(port) > 65_535) {
    throw new ConfigurationError(`API_PORT is "${port}". Set it to a number from 0 to 65535.`);
  }
  const workflows = listOf(env.API_WORKFLOWS || 'customerSupport,supportAgent');
  return { host, port: Number(port), accessToken, workflows, corsOrigins: listOf(env.API_CORS_ORIGINS) };
}

function listOf(text = ''): string[] {
  return text
    .split(',')
    .map((item) => item.trim())
    .filter(Boolean);
}
