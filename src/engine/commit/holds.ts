import { EarnestError, messageOf } from "../../base/errors.js";
import type { Encoded } from "../../base/values/encode.js";
import type { Acknowledged, Failure } from "../../model/outcomes.js";
import * as refusals from "../../model/refusals.js";
import type { Event } from "../../protocol/events.js";
import { holdState } from "../../protocol/holds.js";
import { Transaction } from "../../protocol/transaction.js";
import type { StoredTransaction } from "../../store/contract.js";
import type { BatchReader } from "../../store/reader.js";
import { NONE } from "../../store/reader.js";
import type { Writers } from "./writers.js";

export interface HoldsNeeds {
  readonly reader: Pick<BatchReader, "read">;
  readonly writers: Writers;
  now(): number;
  nextRef(): string;
}

const FENCE_REASON = JSON.stringify("Its first write got no answer, and this record keeps it from landing later");

/** Ends transactions before any decision to commit: by abort, by expiry, or before they have even been stored. */
export class Holds {
  readonly #needs: HoldsNeeds;

  constructor(needs: HoldsNeeds) {
    this.#needs = needs;
  }

  /** False if something else, such as the commit, got there first. */
  expire(stored: StoredTransaction): Promise<boolean> {
    return this.#end(stored, { type: "expired", at: this.#needs.now() });
  }

  async abort(
    by: { readonly ref: string } | { readonly key: string },
    reason: Encoded | undefined,
  ): Promise<Acknowledged | Failure> {
    const needs = this.#needs;
    for (;;) {
      const { now, refs, keys } = await needs.reader.read(
        NONE,
        "ref" in by ? [by.ref] : NONE,
        "key" in by ? [by.key] : NONE,
      );
      const stored = refs[0] ?? keys[0];
      const event: Event = { type: "aborted", at: needs.now(), reason };
      if (stored === undefined) {
        if ("ref" in by) return refusals.refNotFound(by.ref);
        // The request, when it comes, finds this under its key.
        const ref = needs.nextRef();
        if (await this.#storeAborted(ref, by.key, event)) return { ok: true, ref, status: "aborted" };
      } else if (stored.status !== "prepared") return repeatedAbort(Transaction.parse(stored));
      else if (await (holdState(stored, now) === "expired" ? this.expire(stored) : this.#end(stored, event))) {
        return { ok: true, ref: stored.ref, status: "aborted" };
      }
    }
  }

  /** Makes sure that a first write which may still be on its way never lands. False if it has landed already. */
  async fence(ref: string): Promise<boolean> {
    try {
      return await this.#storeAborted(ref, null, { type: "aborted", at: this.#needs.now(), reason: FENCE_REASON });
    } catch (error) {
      if (!(error instanceof EarnestError)) throw error;
      // The fence's own error would say that nothing was written.
      const message = `${messageOf(error.cause)} An earlier write got no answer, and may have happened: inspect("${ref}") will tell.`;
      throw new EarnestError(error.code, message, { cause: error.cause, ref });
    }
  }

  async #end(stored: StoredTransaction, event: Event): Promise<boolean> {
    const writer = await this.#needs.writers.load(stored);
    if (writer === undefined) return false;
    writer.builder.record(event);
    return writer.release(null);
  }

  /** Stores an aborted transaction without steps, so that nothing else can be stored with its ref or key. */
  #storeAborted(ref: string, key: string | null, aborted: Event): Promise<boolean> {
    const transaction = new Transaction(ref, { type: "begun", at: aborted.at, steps: [] });
    const writer = this.#needs.writers.create(transaction, [], { key, actions: "[]" });
    writer.builder.record(aborted);
    return writer.release(null);
  }
}

function repeatedAbort(transaction: Transaction): Acknowledged | Failure {
  const { ref, status, earlierStatus } = transaction;
  if (status === "aborted" && earlierStatus === "prepared") return { ok: true, ref, status };
  return refusals.tooLate(transaction, "the decision to commit it came first");
}
