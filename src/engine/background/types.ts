/** What recovery and pruning take and answer. */

/** The refs that one pass of recovery dealt with, by where it left them. */
export interface RecoveryReport {
  readonly committed: string[];
  readonly aborted: string[];
  readonly parked: string[];
  readonly retrying: string[];
  /** They need an action or a resource that this engine does not know. */
  readonly orphaned: string[];
}

export interface PruneReport {
  readonly transactions: number;
  readonly revisions: number;
}

export interface PruneOptions {
  readonly before: Date | number;
  readonly onProgress?: (soFar: PruneReport) => void;
}
