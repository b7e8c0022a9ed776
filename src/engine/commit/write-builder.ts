import { defined, invariant } from "../../base/invariant.js";
import type { Contents, Event, WaitingEvent } from "../../protocol/events.js";
import { entriesToSchedule } from "../../protocol/follow-ups.js";
import { JournalWriter } from "../../protocol/journal.js";
import { counterWrite, entriesToRelist, expiryOf } from "../../protocol/quantities.js";
import { bytesIn } from "../../protocol/size.js";
import type { Slot, StepState } from "../../protocol/steps.js";
import type { Transaction } from "../../protocol/transaction.js";
import type { HeadWrite, StoredTransaction, Write } from "../../store/contract.js";
import type { CounterWrite } from "../../store/counters.js";
import type { EntryWrite } from "../../store/entries.js";
import { NONE } from "../../store/reader.js";

/** An entity as it was when the transaction began. */
export interface Base {
  readonly tag: number;
  readonly contents: Contents;
}

/** The fields of a transaction's row that never change. */
export type FixedFields = Pick<StoredTransaction, "key" | "actions"> & {
  /** Changes to entries that go with the first write. */
  readonly firstEntries?: readonly EntryWrite[] | undefined;
};

/** Where a write stands in the sequence of its transaction's writes. */
export interface WritePosition extends Pick<Write, "expectedTag" | "tag" | "dueAt"> {
  /** The tag that the hold put on the heads, unless the bases were read after it. */
  readonly holdTag: number | undefined;
  /** Whether this write takes or frees the entities and units. */
  readonly movesHold: boolean;
}

/** Collects a transaction's events and states, and turns what has gathered into the next write. It does no I/O. */
export class WriteBuilder {
  readonly transaction: Transaction;
  /** By slot. */
  readonly bases: readonly Base[];
  readonly #fields: FixedFields;
  readonly #journal: JournalWriter;
  /** The last step to have staged an output on each entity since the last write, by slot. */
  #staged: (StepState | undefined)[] | undefined;
  #measuredEvents = 0;
  #bytes = 0;
  /** The expiry that its holds of units are listed under, once the last write that was built has been applied. */
  #listedExpiry: number | undefined;

  /** @param stored The row, if the transaction has one already. */
  constructor(transaction: Transaction, bases: readonly Base[], fields: FixedFields, stored?: StoredTransaction) {
    this.transaction = transaction;
    this.bases = bases;
    this.#fields = fields;
    this.#journal = new JournalWriter(stored);
    if (stored === undefined) this.#journal.append(transaction.begun);
    else this.#listedExpiry = expiryOf(stored);
  }

  /** The idempotency key of the request. */
  get key(): string | null {
    return this.#fields.key;
  }

  /** The size of the values that have been journalled. Each event is measured once, and only if this is asked for. */
  get bytes(): number {
    const { events } = this.transaction;
    for (const event of events.slice(this.#measuredEvents)) this.#bytes += bytesIn(event);
    this.#measuredEvents = events.length;
    return this.#bytes;
  }

  base(slot: Slot): Base {
    return defined(this.bases[slot.index], "a base for every entity of the transaction");
  }

  /** What the steps so far have made of an entity. */
  contents(slot: Slot): Contents {
    return slot.working ?? this.base(slot).contents;
  }

  /** Throws, before anything is written, if the protocol does not allow the event here. */
  record(event: Event): void {
    this.transaction.apply(event);
    this.#journal.append(event);
  }

  /**
   * Returns a function that records a `waiting` event. If it can, that drops the events since this call from the journal
   * instead, so the caller must know that together they change nothing.
   */
  checkpoint(): (event: WaitingEvent) => void {
    const rewind = this.#journal.checkpoint();
    return (event) => {
      this.transaction.apply(event);
      if (!rewind()) this.#journal.append(event);
    };
  }

  /** Sets a step's output. It reaches the journal only if a write comes before the next output, or the commit. */
  stage(step: StepState, contents: Contents): void {
    step.slot.working = contents;
    this.#staged ??= new Array(this.bases.length);
    this.#staged[step.slot.index] = step;
  }

  build({ expectedTag, tag, dueAt, holdTag, movesHold }: WritePosition, now: () => number): Write {
    const { transaction } = this;
    if (!transaction.settled && this.#staged) this.#journalStates(this.#staged, now());
    const { journal, part, partCount } = this.#journal.take(transaction.settled);
    const isFirst = expectedTag === 0;
    const hasUnits = transaction.movements.length > 0;
    const own = this.#entries(isFirst, movesHold);
    const entries = hasUnits ? [...own, ...this.#relistHolds(dueAt)] : own;
    return {
      ref: transaction.ref,
      expectedTag,
      tag,
      at: transaction.settledAt ?? transaction.begun.at,
      status: transaction.rowStatus,
      dueAt,
      key: this.#fields.key,
      actions: this.#fields.actions,
      journal,
      part,
      partCount,
      heads: movesHold ? transaction.slots.map((slot) => this.#headWrite(slot, holdTag)) : NONE,
      entries: entries.length > 0 ? entries : undefined,
      counters: hasUnits && movesHold ? this.#counters(isFirst) : undefined,
    };
  }

  #counters(isFirst: boolean): CounterWrite[] {
    const { status, settled, movements } = this.transaction;
    invariant(!isFirst || status !== "aborted", "units to be held before they are given back");
    const stage = isFirst ? (settled ? "at-once" : "hold") : status === "committed" ? "commit" : "abort";
    return movements.map((movement) => counterWrite(movement, stage));
  }

  #relistHolds(dueAt: number | null): EntryWrite[] {
    const { ref, status, movements } = this.transaction;
    const from = this.#listedExpiry;
    this.#listedExpiry = expiryOf({ status, dueAt });
    return entriesToRelist(ref, movements, from, this.#listedExpiry);
  }

  #entries(isFirst: boolean, movesHold: boolean): readonly EntryWrite[] {
    const { transaction } = this;
    const first = (isFirst && this.#fields.firstEntries) || NONE;
    if (!movesHold || transaction.status !== "committed" || transaction.followUps.length === 0) return first;
    const at = defined(transaction.settledAt, "a committed transaction to have settled");
    return [...first, ...entriesToSchedule(transaction, this.#fields.key, at)];
  }

  #headWrite(slot: Slot, holdTag: number | undefined): HeadWrite {
    const { ref, status, settled } = this.transaction;
    const change = (status === "committed" && slot.working) || null;
    invariant(
      status !== "committed" || slot.changes === (change !== null),
      "a new state for just the changed entities",
    );
    return {
      entity: slot.entity,
      id: slot.id,
      expectedTag: holdTag ?? this.base(slot).tag,
      holder: settled ? null : ref,
      revision: change ? slot.base + 1 : slot.base,
      change,
    };
  }

  #journalStates(steps: readonly (StepState | undefined)[], at: number): void {
    this.#staged = undefined;
    for (const step of steps) {
      if (step === undefined) continue;
      const { version, state } = this.contents(step.slot);
      this.record({ type: "staged", at, step: step.index, version, state: state ?? undefined });
    }
  }
}
