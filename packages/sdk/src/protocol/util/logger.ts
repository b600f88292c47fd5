/** Where Perdure's warnings go. `console` fits, and is the default. */
export interface Logger {
  warn(message: string): void;
}
