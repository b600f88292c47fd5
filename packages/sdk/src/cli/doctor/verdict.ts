export interface Verdict {
  status: 'ok' | 'failed' | 'skipped';
  /** For a failure, the cause and then the remedy. */
  message: string;
}

export const ok = (message: string): Verdict => ({ status: 'ok', message });
export const failed = (message: string): Verdict => ({ status: 'failed', message });
export const skipped = (message: string): Verdict => ({ status: 'skipped', message });
