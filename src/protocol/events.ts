/** The events of a transaction's journal. They are stored, so a released field never changes its meaning. */

import type { Encoded } from "../base/values/encode.js";
import type { EntityKey } from "../store/contract.js";

export const STATUSES = ["prepared", "committing", "undoing", "parked", "committed", "aborted"] as const;

/**
 * Where a transaction stands. Its entities are held until it is `committed` or `aborted`, or its hold expires.
 *
 * - `prepared`: the plan is stored, and no effect has run. It waits for `commit`, `abort` or expiry.
 * - `committing`: the decision to commit is stored. An effect is running, or waiting for a retry.
 * - `undoing`: a step failed, and earlier effects are being undone.
 * - `parked`: the engine has stopped trying, and waits for a person to call `resolve`.
 * - `committed`: every step succeeded, and the new states are stored. This is final.
 * - `aborted`: it was aborted, expired, rejected or undone, and no entity changed. This is final.
 */
export type Status = (typeof STATUSES)[number];

export type QuantityKind = "take" | "add" | "set";
export type StepKind = "create" | "remove" | "check" | "update" | "action" | "later" | QuantityKind;

export function isQuantityKind(kind: StepKind): kind is QuantityKind {
  return kind === "take" || kind === "add" || kind === "set";
}

/** Whether such a step holds an entity. The others have no state to make, and cannot fail once they are stored. */
export function isOnEntity(kind: StepKind): kind is Exclude<StepKind, "later" | QuantityKind> {
  return kind !== "later" && !isQuantityKind(kind);
}

/** A row has the status `waiting` while its step waits, so that those can be counted and listed. Users see `committing`. */
export const ROW_STATUSES = [...STATUSES, "waiting"] as const;
export type RowStatus = (typeof ROW_STATUSES)[number];

/** What a revision holds. A `null` state is a tombstone. */
export interface Contents {
  readonly state: Encoded | null;
  readonly version: number;
}

/** A `later` step is on no entity, and has its follow-up in `args`. A step on a quantity has its units there. */
export interface StepRecord {
  readonly entity: string;
  readonly id: string;
  readonly kind: StepKind;
  readonly action: string;
  /** The entity's revision when the transaction began. */
  readonly base: number;
  /** The version of the entity's shape in the code that began it. */
  readonly version: number;
  readonly args?: Encoded | undefined;
  readonly plan?: Encoded | undefined;
  /** Its entity has been erased, and with it the step's values, here and in its events. */
  readonly erased?: true | undefined;
}

export interface Begun {
  readonly type: "begun";
  readonly at: number;
  readonly steps: readonly StepRecord[];
  /** Whether outcomes list their steps. */
  readonly group?: true | undefined;
  /** When the hold lapses. Left out if it never does. */
  readonly expiresAt?: number | undefined;
  /** Binds the key to the request. */
  readonly fingerprint?: string | undefined;
  readonly meta?: Encoded | undefined;
  /** For a follow-up: the transaction that asked for it. */
  readonly origin?: string | undefined;
  /** For the record of a follow-up that was refused or cancelled, which has no steps: what those would have been. */
  readonly about?: readonly (EntityKey & { readonly action: string })[] | undefined;
  /** For such a record: the kind of the refusal, unless it was cancelled. */
  readonly refused?: string | undefined;
  /** One of its entities has been erased, and with it `meta`, `fingerprint` and the reason for an abort. */
  readonly erased?: true | undefined;
  /** The W3C `traceparent` of the request behind it, if that was traced. No decision depends on it. */
  readonly trace?: string | undefined;
  /**
   * Present if participants must vote, so that only its owner may decide it. Lists those that recovery can end.
   */
  readonly resources?: readonly string[] | undefined;
}

export const VERDICTS = ["retry", "failed", "done"] as const;
export type VerdictKind = (typeof VERDICTS)[number];

export type Event =
  | Begun
  | ({ readonly at: number; readonly erased?: true | undefined } & (
      | { readonly type: "prepared"; readonly step: number; readonly plan?: Encoded | undefined }
      | {
          readonly type: "staged";
          readonly step: number;
          readonly version: number;
          readonly state?: Encoded | undefined;
        }
      // The first attempt is also the decision to commit.
      | { readonly type: "attempt"; readonly step: number }
      // The last attempt was counted, but its owner could not start it.
      | { readonly type: "withdrawn"; readonly step: number }
      // `excused`: the code asked to be retried later, so the attempt does not count against the limit.
      | { readonly type: "failed"; readonly step: number; readonly error: string; readonly excused?: true | undefined }
      // An attempt that had ended answered after all, while its step was parked.
      | {
          readonly type: "answered";
          readonly step: number;
          readonly error: string;
          readonly result?: Encoded | undefined;
          readonly state?: Encoded | undefined;
        }
      // From here on, an attempt at the step runs `resume`. Without `until` it has no deadline.
      | {
          readonly type: "waiting";
          readonly step: number;
          readonly info?: Encoded | undefined;
          readonly until?: number | undefined;
          readonly checkEveryMs?: number | undefined;
        }
      // An event for the step's next `resume`.
      | {
          readonly type: "notified";
          readonly step: number;
          readonly event?: Encoded | undefined;
          readonly parked?: true | undefined;
        }
      | {
          readonly type: "done";
          readonly step: number;
          readonly result?: Encoded | undefined;
          readonly followUps?: Encoded | undefined;
        }
      | { readonly type: "rejected"; readonly step: number; readonly reason?: Encoded | undefined }
      | { readonly type: "abandoned"; readonly step: number; readonly error: string }
      | { readonly type: "undone" | "left"; readonly step: number }
      | {
          readonly type: "parked";
          readonly step: number;
          /** The step had yet to be prepared. It is not read back, and only decides how the event is stored. */
          readonly unprepared?: true;
          /** The first release did not record it. */
          readonly cause?: ParkingCause;
          readonly error: string;
          readonly result?: Encoded | undefined;
          readonly meta?: Encoded | undefined;
        }
      | {
          readonly type: "resolved";
          readonly step: number;
          readonly as: VerdictKind;
          readonly reason?: Encoded | undefined;
          readonly meta?: Encoded | undefined;
          /** With `retry`: `withinMs` goes on counting from this earlier attempt, and does not start again. */
          readonly firstAt?: number | undefined;
        }
      | { readonly type: "extended"; readonly expiresAt?: number | undefined }
      | { readonly type: "expired" }
      | { readonly type: "aborted"; readonly reason?: Encoded | undefined; readonly meta?: Encoded | undefined }
      | { readonly type: "committed" }
      // Only these two come after the transaction has settled.
      | { readonly type: "finished"; readonly resource: string }
      | { readonly type: "unfinished"; readonly resource: string; readonly error: string }
    ));

export type ParkingCause =
  /** Its attempts were used up. */
  | "attempts"
  /** The same, for an action that allows only one. */
  | "single-attempt"
  /** `withinMs` had passed, or would have by the next attempt. */
  | "time"
  /** Its effect succeeded, but the answer cannot be stored. */
  | "unstorable"
  /** `resume` went on waiting past its deadline. */
  | "deadline"
  /** A person parked it. */
  | "request";

export type WaitingEvent = Extract<Event, { type: "waiting" }>;

/** What stands in the place of an error's text once it has been erased. */
export const ERASED_TEXT = "erased";

/** The fields that hold users' values. In memory they are encoded text; in the journal, nested JSON. */
export const VALUE_FIELDS: ReadonlySet<string> = new Set([
  "args",
  "plan",
  "state",
  "result",
  "reason",
  "meta",
  "info",
  "event",
  "followUps",
]);
