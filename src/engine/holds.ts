/** Ending a hold before any decision to commit: by abort, or by expiry. */

import type { Acknowledged, Failure } from "../model/outcomes.js";
import type { Event } from "../protocol/events.js";
import { Transaction } from "../protocol/transaction.js";
import type { StoredTransaction } from "../store/contract.js";
import { NONE } from "../store/reader.js";
import type { Encoded } from "../values/encode.js";
import type { Core } from "./core.js";
import { storeAborted } from "./fence.js";
import { Lease } from "./lease.js";
import * as refusals from "./refusals.js";

/** @param now A time that the store itself told. */
export function isDue({ dueAt }: StoredTransaction, now: number): boolean {
  return dueAt !== null && dueAt <= now;
}

export function hasExpired(stored: StoredTransaction, now: number): boolean {
  return stored.status === "prepared" && isDue(stored, now);
}

/** False if something else, such as the commit, got there first. */
export function expire(core: Core, stored: StoredTransaction): Promise<boolean> {
  return endHold(core, stored, { type: "expired", at: core.now() });
}

async function endHold(core: Core, stored: StoredTransaction, event: Event): Promise<boolean> {
  const lease = await Lease.forStored(core, stored);
  if (lease === undefined) return false;
  lease.record(event);
  return lease.release(null);
}

export async function abort(
  core: Core,
  by: { readonly ref: string } | { readonly key: string },
  reason: Encoded | undefined,
): Promise<Acknowledged | Failure> {
  for (;;) {
    const { now, refs, keys } = await core.reader.read(
      NONE,
      "ref" in by ? [by.ref] : NONE,
      "key" in by ? [by.key] : NONE,
    );
    const stored = refs[0] ?? keys[0];
    const event: Event = { type: "aborted", at: core.now(), reason };
    if (stored === undefined) {
      if ("ref" in by) return refusals.refNotFound(by.ref);
      // The request, when it comes, finds this under its key.
      const ref = core.nextRef();
      if (await storeAborted(core, ref, by.key, event)) return { ok: true, ref, status: "aborted" };
    } else if (stored.status !== "prepared") return repeatedAbort(Transaction.parse(stored));
    else if (await (isDue(stored, now) ? expire(core, stored) : endHold(core, stored, event))) {
      return { ok: true, ref: stored.ref, status: "aborted" };
    }
  }
}

function repeatedAbort(transaction: Transaction): Acknowledged | Failure {
  const { ref, status, earlierStatus } = transaction;
  if (status === "aborted" && earlierStatus === "prepared") return { ok: true, ref, status };
  return refusals.tooLate(transaction, "the decision to commit it came first");
}
