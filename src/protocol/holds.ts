/** Whether a stored transaction still holds its entities. `now` must be a time that the store itself told. */

import type { StoredTransaction } from "../store/contract.js";

type Row = Pick<StoredTransaction, "status" | "dueAt">;

/** `expired`: it blocks nobody, but someone must still write that. `ended`: it has settled, or has been pruned. */
export type HoldState = "live" | "expired" | "ended";

export function isSettled(status: string): boolean {
  return status === "committed" || status === "aborted";
}

export function isDue({ dueAt }: Row, now: number): boolean {
  return dueAt !== null && dueAt <= now;
}

/** Only an undecided transaction can expire. After the decision its entities stay held, however long it takes. */
export function holdState(row: Row | undefined, now: number): HoldState {
  if (row === undefined || isSettled(row.status)) return "ended";
  return row.status === "prepared" && isDue(row, now) ? "expired" : "live";
}
