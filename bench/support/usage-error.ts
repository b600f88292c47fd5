/** A mistake on the command line, which is shown without a stack. */
export class UsageError extends Error {}
