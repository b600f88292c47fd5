/** A place to download the Temporal CLI from. */
export interface Source {
  /** Completes "Downloading the Temporal CLI from ...". Holds no credentials. */
  description: string;
  /** Returns the executable's bytes. */
  download(): Promise<Uint8Array>;
}
