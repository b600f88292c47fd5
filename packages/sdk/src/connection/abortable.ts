/**
 * An iterable whose generator is told when its consumer leaves. A bare generator would learn of that only
 * after its next item, and keep polling until then.
 */
export function abortable<Item>(
  generate: (signal: AbortSignal) => AsyncGenerator<Item, void>,
  given?: AbortSignal,
): AsyncIterable<Item> {
  return {
    [Symbol.asyncIterator]() {
      const controller = new AbortController();
      const generator = generate(controller.signal);
      const leave = (): Promise<IteratorResult<Item, void>> => {
        given?.removeEventListener('abort', onAbort);
        controller.abort();
        return generator.return();
      };
      const onAbort = (): void => void leave();
      if (given?.aborted) onAbort();
      else given?.addEventListener('abort', onAbort);
      return {
        async next() {
          let result: IteratorResult<Item, void> | undefined;
          try {
            return (result = await generator.next());
          } finally {
            if (result?.done !== false) given?.removeEventListener('abort', onAbort);
          }
        },
        return: leave,
      };
    },
  };
}
