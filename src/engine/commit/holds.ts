import { EarnestError, messageOf } from "../../base/errors.js";
import type { Encoded } from "../../base/values/encode.js";
import { encodeReason } from "../../base/values/encode.js";
import type { Acknowledged, Extended, Failure, Refusal } from "../../model/outcomes.js";
import * as refusals from "../../model/refusals.js";
import { stepsWithin } from "../../protocol/erasure.js";
import type { Event } from "../../protocol/events.js";
import type { ScheduledFollowUp } from "../../protocol/follow-ups.js";
import { entriesToCancel, followUpEntryKey, parseFollowUp } from "../../protocol/follow-ups.js";
import { holdState } from "../../protocol/holds.js";
import { claimOn } from "../../protocol/ownership.js";
import type { Limits } from "../../protocol/size.js";
import { Transaction } from "../../protocol/transaction.js";
import type { StoredTransaction } from "../../store/contract.js";
import type { EntryWrite, StoredEntry } from "../../store/entries.js";
import type { Entries } from "../../store/entry-client.js";
import type { BatchReader } from "../../store/reader.js";
import { NONE } from "../../store/reader.js";
import { abortedAnswer } from "./answers.js";
import type { FixedFields } from "./write-builder.js";
import type { Writers } from "./writers.js";

export interface HoldsNeeds {
  readonly reader: Pick<BatchReader, "read" | "transaction">;
  readonly writers: Writers;
  readonly entries: Entries;
  readonly settings: Limits;
  now(): number;
  nextRef(): string;
}

export type AbortTarget = { readonly ref: string } | { readonly key: string };

const FENCE_REASON = JSON.stringify("Its first write got no answer, and this record keeps it from landing later");

/** Ends transactions before any decision to commit: by abort, by expiry, or before they are even stored. Also extends holds. */
export class Holds {
  readonly #needs: HoldsNeeds;

  constructor(needs: HoldsNeeds) {
    this.#needs = needs;
  }

  /** False if something else, such as the commit, got there first. */
  expire(stored: StoredTransaction): Promise<boolean> {
    return this.#end(stored, { type: "expired", at: this.#needs.now() });
  }

  /** By key, it also cancels the follow-up that has that key. Unlike `reason`, `meta` is not given to callers. */
  async abort(by: AbortTarget, reason: Encoded | undefined, meta?: Encoded): Promise<Acknowledged | Failure> {
    const { entries } = this.#needs;
    const answer = await this.#abort(by, reason, meta);
    // A follow-up whose key was used since it was scheduled would start after all, if that transaction were pruned first.
    if ("key" in by && (await entries.get(followUpEntryKey(by.key)))) await entries.write(entriesToCancel(by.key));
    return answer;
  }

  /** Unlike `abort`, it leaves alone a hold that has the same key. False if the key had been used. */
  async cancelFollowUp(key: string, reason: Encoded): Promise<boolean> {
    if (await this.#useUpKey(key, { type: "aborted", at: this.#needs.now(), reason })) return true;
    await this.#needs.entries.write(entriesToCancel(key));
    return false;
  }

  /** Of an extension, the expiry and the commit, the one whose write comes first wins. */
  async extend(ref: string, ttlMs: number): Promise<Extended | Failure> {
    const { reader, writers } = this.#needs;
    for (;;) {
      const { now, stored } = await reader.transaction(ref);
      if (stored === undefined) return refusals.refNotFound(ref);
      const transaction = Transaction.parse(stored);
      const { kind } = claimOn(stored, transaction, now, false);
      if (transaction.status === "aborted") return abortedAnswer(transaction);
      if (kind !== "decide" && kind !== "expire")
        return refusals.tooLate(transaction, "its commit began before this call, and only a hold can be extended");
      if (kind === "expire") {
        await this.expire(stored);
        continue;
      }
      const writer = await writers.load(stored);
      const expiresAt = ttlMs === Infinity ? undefined : now + ttlMs;
      writer?.builder.record({ type: "extended", at: now, expiresAt });
      if (await writer?.release(expiresAt ?? null)) return { ok: true, ref, expiresAt: expiresAt ?? Infinity };
    }
  }

  /** Ends a follow-up that was refused, with a record under its key. `undefined` if it was started or cancelled first. */
  async recordRefusal(
    followUp: ScheduledFollowUp,
    refusal: Refusal,
    firstEntries: readonly EntryWrite[],
  ): Promise<string | undefined> {
    const { settings, nextRef, now } = this.#needs;
    const { kind, message } = refusal;
    const reason = encodeReason(
      { kind, message, ...("reason" in refusal && { reason: refusal.reason }) },
      settings.maxValueBytes,
    );
    const ref = nextRef();
    const fields = { key: followUp.key, actions: labelsOfFollowUp(followUp), firstEntries };
    const aborted: Event = { type: "aborted", at: now(), reason };
    return (await this.#storeAborted(ref, fields, aborted, followUp, kind)) ? ref : undefined;
  }

  /** The request, when it comes, finds this under its key. A follow-up with the key is cancelled in the same write. */
  async #useUpKey(key: string, aborted: Event): Promise<string | undefined> {
    const { entries, nextRef } = this.#needs;
    const entry = await entries.get(followUpEntryKey(key));
    const followUp = entry && readableFollowUp(entry);
    const actions = followUp ? labelsOfFollowUp(followUp) : "[]";
    const firstEntries = entries.areSupported ? entriesToCancel(key) : undefined;
    const ref = nextRef();
    return (await this.#storeAborted(ref, { key, actions, firstEntries }, aborted, followUp)) ? ref : undefined;
  }

  async #abort(
    by: AbortTarget,
    reason: Encoded | undefined,
    meta: Encoded | undefined,
  ): Promise<Acknowledged | Failure> {
    const needs = this.#needs;
    for (;;) {
      const { now, refs, keys } = await needs.reader.read(
        NONE,
        "ref" in by ? [by.ref] : NONE,
        "key" in by ? [by.key] : NONE,
      );
      const stored = refs[0] ?? keys[0];
      const event: Event = { type: "aborted", at: needs.now(), reason, ...(meta && { meta }) };
      if (stored === undefined) {
        if ("ref" in by) return refusals.refNotFound(by.ref);
        const ref = await this.#useUpKey(by.key, event);
        if (ref) return { ok: true, ref, status: "aborted" };
      } else if (stored.status !== "prepared") return repeatedAbort(Transaction.parse(stored));
      else if (await (holdState(stored, now) === "expired" ? this.expire(stored) : this.#end(stored, event))) {
        return { ok: true, ref: stored.ref, status: "aborted" };
      }
    }
  }

  /** Makes sure that a first write which may still be on its way never lands. False if it has landed already. */
  async fence(ref: string): Promise<boolean> {
    try {
      return await this.#storeAborted(
        ref,
        { key: null, actions: "[]" },
        { type: "aborted", at: this.#needs.now(), reason: FENCE_REASON },
      );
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
  #storeAborted(
    ref: string,
    fields: FixedFields,
    aborted: Event,
    followUp?: ScheduledFollowUp,
    refused?: Refusal["kind"],
  ): Promise<boolean> {
    const origin = followUp?.origin;
    // The reason may tell of these entities, so `erase` must find the record by them.
    const about = followUp && stepsWithin(followUp).map(({ entity, id, action }) => ({ entity, id, action }));
    const transaction = new Transaction(ref, { type: "begun", at: aborted.at, steps: [], about, refused, origin });
    const writer = this.#needs.writers.create(transaction, [], fields);
    writer.builder.record(aborted);
    return writer.release(null);
  }
}

function labelsOfFollowUp({ steps }: ScheduledFollowUp): string {
  return `[${[...new Set(steps.map(({ entity, action }) => JSON.stringify([entity, action])))].join()}]`;
}

/** A damaged one can still be cancelled. */
function readableFollowUp(entry: StoredEntry): ScheduledFollowUp | undefined {
  try {
    return parseFollowUp(entry);
  } catch {
    return undefined;
  }
}

function repeatedAbort(transaction: Transaction): Acknowledged | Failure {
  const { ref, status, earlierStatus } = transaction;
  if (status === "aborted" && earlierStatus === "prepared") return { ok: true, ref, status };
  if (status !== "aborted") return refusals.tooLate(transaction, "it cannot be aborted, since its commit began first");
  return refusals.ranAndFailed(transaction, abortedAnswer(transaction).error.message);
}
