/** What calls answer. Expected outcomes are values; only mistakes and outages are thrown. */

import { EarnestError } from "../base/errors.js";
import type { Status } from "../protocol/events.js";
import type { Step } from "./types.js";

export type Outcome<Success, Reason = unknown> = Success | Failure<Reason>;

export interface Failure<Reason = unknown> {
  readonly ok: false;
  readonly error: Refusal<Reason>;
}

export type Refusal<Reason = unknown> = { readonly message: string } & (
  | { readonly kind: "conflict"; readonly entity: string; readonly id: string; readonly revision: number }
  | { readonly kind: "pending"; readonly entity: string; readonly id: string; readonly ref: string }
  | { readonly kind: "not-found"; readonly entity?: string; readonly id?: string; readonly ref?: string }
  | { readonly kind: "exists"; readonly entity: string; readonly id: string }
  | {
      readonly kind: "rejected";
      readonly reason: Reason;
      /** The position of the step in its group, from 0. It is -1 if a unit of work itself said no. */
      readonly step: number;
      readonly entity?: string;
      readonly id?: string;
      /** Present if the transaction was stored before it was rejected. */
      readonly ref?: string;
    }
  | { readonly kind: "aborted"; readonly ref: string }
  | { readonly kind: "expired"; readonly ref: string }
  | { readonly kind: "too-late"; readonly ref: string; readonly status: Status }
  | { readonly kind: "in-doubt"; readonly ref: string; readonly cause: unknown }
  | { readonly kind: "key-reused"; readonly key: string; readonly ref: string }
);

/** A ULID that names a transaction. The type remembers what `commit` will answer; a plain string works too. */
export type Ref<Success = unknown, Reason = unknown> = string & { readonly "~types": [Success, Reason] };

export interface StepOutcome<State = unknown, Result = unknown> {
  /** The entity's state once the whole transaction has committed. */
  readonly state: State;
  readonly revision: number;
  readonly result: Result;
}

export interface Committed<State = unknown, Result = undefined> extends StepOutcome<State, Result> {
  readonly ok: true;
  readonly ref: string;
}

export interface GroupCommitted<Steps extends readonly Step[] = readonly Step[]> {
  readonly ok: true;
  readonly ref: string;
  readonly steps: {
    -readonly [At in keyof Steps]: StepOutcome<Steps[At]["~types"]["state"], Steps[At]["~types"]["result"]>;
  };
}

export interface Held<State, Plan, Result, Reason> {
  readonly ok: true;
  readonly ref: Ref<Committed<State, Result>, Reason>;
  readonly plan: Plan;
  /** Epoch milliseconds by the store's clock, or `Infinity`. */
  readonly expiresAt: number;
}

export type ReasonOfSteps<Steps extends readonly Step[]> = Steps[number]["~types"]["reason"];

export interface GroupHeld<Steps extends readonly Step[] = readonly Step[]> {
  readonly ok: true;
  readonly ref: Ref<GroupCommitted<Steps>, ReasonOfSteps<Steps>>;
  /** A step that follows an effect on the same entity has no plan yet. */
  readonly steps: { -readonly [At in keyof Steps]: { readonly plan: Steps[At]["~types"]["plan"] | undefined } };
  readonly expiresAt: number;
}

export interface Acknowledged {
  readonly ok: true;
  readonly ref: string;
  readonly status: Status;
}

/** Returns a success, or throws an `EarnestError` with the code `refused` and the outcome's error as its `cause`. */
export function unwrap<Success extends { readonly ok: true }>(outcome: Success | Failure): Success {
  if (outcome?.ok === true) return outcome;
  if (outcome?.ok !== false) {
    throw new EarnestError("invalid-argument", "unwrap needs the outcome of a call. Is an await missing?");
  }
  const { error } = outcome;
  const ref = "ref" in error ? error.ref : undefined;
  throw new EarnestError("refused", `${error.kind}: ${error.message}`, { cause: error, ref });
}
