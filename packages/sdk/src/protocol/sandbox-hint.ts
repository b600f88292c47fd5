const NODE_GLOBALS =
  /^(fetch|process|require|Buffer|crypto|structuredClone|setInterval|setImmediate|__dirname) is not/;

/** The remedy, with a space before it, for an error that comes of using Node in workflow code. Otherwise empty. */
export function sandboxHint({ name, message }: Pick<Error, 'name' | 'message'>): string {
  return name === 'ReferenceError' && NODE_GLOBALS.test(message)
    ? ' Workflow code runs in a sandbox with no Node globals: use them in a tool.'
    : '';
}
