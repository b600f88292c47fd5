import type { RunState } from '@perdure/sdk/client';
import { post, request, type RequestOptions } from './request.js';
import { gatewaySignalUrl, gatewayStartUrl, gatewayStreamStateUrl, runUrl } from './urls.js';

export interface GatewayOptions extends RequestOptions {
  /** Where the gateway is mounted, without `/v0`. By default the page's own origin. */
  baseURL?: string;
}

interface Answer {
  approved: boolean;
}

/** Starts and steers runs from a browser. Each call is one request, and a refusal throws `GatewayError`. */
export class GatewayClient {
  readonly #baseURL: string;

  constructor(private readonly options: GatewayOptions = {}) {
    this.#baseURL = options.baseURL ?? '';
  }

  /** The same `workflowId` again attaches to that run. */
  async start(
    workflowType: string,
    options: { input?: unknown; workflowId?: string } = {},
  ): Promise<{ workflowId: string }> {
    const url = gatewayStartUrl(this.#baseURL);
    return (await request(url, this.options, post({ workflowType, ...options }))).json();
  }

  async getState(runId: string, signal?: AbortSignal): Promise<RunState> {
    return (await request(gatewayStreamStateUrl(this.#baseURL, runId), this.options, { signal })).json();
  }

  async signal(runId: string, name: string, payload?: unknown): Promise<void> {
    await request(gatewaySignalUrl(this.#baseURL, runId), this.options, post({ name, payload }));
  }

  /** Returns the response that stands, which is the first one given. So does `deny`. */
  approve(runId: string, approvalId: string): Promise<Answer> {
    return this.#respond(runId, approvalId, { approved: true });
  }

  deny(runId: string, approvalId: string, { reason }: { reason?: string } = {}): Promise<Answer> {
    return this.#respond(runId, approvalId, { approved: false, reason });
  }

  cancel(runId: string): Promise<void> {
    return this.#steer(runId, 'cancel');
  }

  interrupt(runId: string): Promise<void> {
    return this.#steer(runId, 'interrupt');
  }

  resume(runId: string): Promise<void> {
    return this.#steer(runId, 'resume');
  }

  retry(runId: string): Promise<void> {
    return this.#steer(runId, 'retry');
  }

  async #respond(runId: string, approvalId: string, body: object): Promise<Answer> {
    const url = runUrl(this.#baseURL, runId, 'approvals', approvalId);
    return (await request(url, this.options, post(body))).json();
  }

  async #steer(runId: string, action: string): Promise<void> {
    await request(runUrl(this.#baseURL, runId, action), this.options, post());
  }
}
