import type { WaitOptions } from "../../model/options.js";

/** The options of `engine.erase`. `waitMs` limits each wait for a transaction, and `signal` stops the whole call. */
export interface EraseOptions extends WaitOptions {
  /**
   * Whether to rewrite a SQLite file afterwards, which takes the old bytes out of it. Writers wait meanwhile. With
   * `false`, the bytes stay until a later `erase` does that. Default `true`.
   */
  readonly compact?: boolean | undefined;
  /** Erases nothing, and answers with the `lostSteps` that erasing would have now. The numbers are 0. Default `false`. */
  readonly dryRun?: boolean | undefined;
}

/** `erase` has finished. The numbers count only what this call changed. */
export interface Erased {
  readonly ok: true;
  /** Entities that it removed. */
  readonly entities: number;
  /** Earlier revisions whose state it erased. */
  readonly revisions: number;
  /** Transactions that it erased values in. */
  readonly transactions: number;
  /** Follow-ups that it cancelled. */
  readonly followUps: number;
  /** A follow-up is cancelled whole. These steps went with one, and will never run. */
  readonly lostSteps: readonly LostStep[];
}

/** A step of a cancelled follow-up that has an effect, or is on an entity or quantity that was not erased. */
export interface LostStep {
  /** The key of the scheduled follow-up that had it, perhaps in a nested `later`. */
  readonly key: string;
  readonly entity: string;
  readonly id: string;
  readonly action: string;
  readonly args: unknown;
  /** Present if the step is on an erased entity. `args` is then `undefined`. */
  readonly erased?: true;
}
