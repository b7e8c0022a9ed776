/** How many rows of each kind. Removed entities count too. */
export interface CopyReport {
  readonly entities: number;
  readonly revisions: number;
  readonly transactions: number;
}

/** The rows dealt with so far. The counts start again when the phase changes. */
export interface CopyProgress extends CopyReport {
  readonly phase: "copying" | "verifying";
}

export interface CopyOptions {
  /** Called often. The copy waits for a promise that it returns, and stops if it throws. */
  readonly onProgress?: ((progress: CopyProgress) => unknown) | undefined;
}
