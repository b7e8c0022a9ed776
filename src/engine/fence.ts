import { EarnestError, messageOf } from "../errors.js";
import type { Event } from "../protocol/events.js";
import { Transaction } from "../protocol/transaction.js";
import type { Core } from "./core.js";
import { Lease } from "./lease.js";

const REASON = JSON.stringify("Its first write got no answer, and this record keeps it from landing later");

/** Stores an aborted transaction without steps, so that nothing else can be stored with its ref or key. */
export function storeAborted(core: Core, ref: string, key: string | null, aborted: Event): Promise<boolean> {
  const transaction = new Transaction(ref, { type: "begun", at: aborted.at, steps: [] });
  const lease = Lease.forNew(core, transaction, [], { key, actions: "[]" });
  lease.record(aborted);
  return lease.release(null);
}

/** Makes sure that a first write which may still be on its way never lands. False if it has landed already. */
export async function fenceRef(core: Core, ref: string): Promise<boolean> {
  try {
    return await storeAborted(core, ref, null, { type: "aborted", at: core.now(), reason: REASON });
  } catch (error) {
    // The fence's own error would say that nothing was written.
    const { code, cause } = error as EarnestError;
    const message = `${messageOf(cause)} An earlier write got no answer, and may have happened: inspect("${ref}") will tell.`;
    throw new EarnestError(code, message, { cause, ref });
  }
}
