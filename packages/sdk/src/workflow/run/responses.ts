import type { ApprovalResponse } from '../../protocol/stored/signals.js';

/** The steps that wait for a response from outside, by number. The first response to each stands. */
export class Responses<Response> {
  readonly #byStep = new Map<number, Response | undefined>();

  get isWaiting(): boolean {
    return [...this.#byStep.values()].includes(undefined);
  }

  open(step: number): void {
    this.#byStep.set(step, undefined);
  }

  /** A response to a step that is not open is dropped. */
  respond(step: number, response: Response | undefined): void {
    if (this.#byStep.has(step) && !this.#byStep.get(step)) this.#byStep.set(step, response);
  }

  get(step: number): Response | undefined {
    return this.#byStep.get(step);
  }

  close(step: number): void {
    this.#byStep.delete(step);
  }
}

/** A run's open approvals, and whether anybody is still there to respond to them. */
export class Approvals extends Responses<ApprovalResponse> {
  /** Resolves to the reason, once nobody is there. */
  readonly whenUnattended: Promise<string>;
  #unattended?: string;
  #hasDeniedUnattended = false;
  #onUnattended!: (reason: string) => void;

  constructor(unattended?: string) {
    super();
    this.whenUnattended = new Promise((resolve) => (this.#onUnattended = resolve));
    this.leave(unattended);
  }

  /** Once nobody is there, the reason that each approval is denied with. */
  get unattended(): string | undefined {
    return this.#unattended;
  }

  get hasDeniedUnattended(): boolean {
    return this.#hasDeniedUnattended;
  }

  leave(reason: string | undefined): void {
    if (reason !== undefined) this.#onUnattended((this.#unattended ??= reason));
  }

  /** The response for an approval that has waited in vain. */
  giveUpOn(number: number): ApprovalResponse {
    this.#hasDeniedUnattended ||= this.#unattended !== undefined;
    return { number, approved: false, reason: this.#unattended ?? 'Nobody answered in time.' };
  }
}
