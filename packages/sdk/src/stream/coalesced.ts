/** Runs the task one at a time. Calls that come while it runs make it run once more. */
export function coalesced(task: () => Promise<void>): () => void {
  let state: 'idle' | 'running' | 'due' = 'idle';
  const trigger = (): void => {
    if (state !== 'idle') return void (state = 'due');
    state = 'running';
    void task()
      .catch(() => {})
      .then(() => {
        const isDue = state === 'due';
        state = 'idle';
        if (isDue) trigger();
      });
  };
  return trigger;
}
