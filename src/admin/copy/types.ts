/** How many rows of each kind. Removed entities count too. */
export interface CopyReport {
  /** Entities, each counted once. */
  readonly entities: number;
  /** Revisions in the entities' histories. */
  readonly revisions: number;
  /** Transactions, whatever their status. */
  readonly transactions: number;
  /** Entries, such as scheduled follow-ups. Left out if there are none. */
  readonly entries?: number;
}

/** The rows dealt with so far. The counts start again when the phase changes. */
export interface CopyProgress extends CopyReport {
  /** Rows are first copied, and then compared with the source. */
  readonly phase: "copying" | "verifying";
}

/** The options of `copyStore`. */
export interface CopyOptions {
  /** Called often. The copy waits for a promise that it returns, and stops if it throws. */
  readonly onProgress?: ((progress: CopyProgress) => unknown) | undefined;
}
