import { EarnestError } from "../errors.js";
import { CachedContents } from "../model/states.js";
import type { Contents, Event } from "../protocol/events.js";
import { JournalWriter } from "../protocol/journal.js";
import { type Slot, type StepState, Transaction } from "../protocol/transaction.js";
import type { HeadWrite, StoredEntity, StoredTransaction, Write } from "../store/contract.js";
import { NONE } from "../store/reader.js";
import type { WriteRequest } from "../store/writer.js";
import { COMMITTED, type Core } from "./core.js";
import type { Invocation } from "./invoke.js";
import type { KnownEntity } from "./recent.js";

type Row = Pick<StoredTransaction, "key" | "actions">;

/** An entity as it was when the transaction began. */
export interface Base {
  readonly tag: number;
  readonly contents: Contents;
}

export function toBase({ tag, state, version, contents }: KnownEntity): Base {
  return { tag, contents: contents ?? new CachedContents(state, version) };
}

/**
 * The one way to write a transaction: record events, then save them. Each save is conditional on the tag of the last,
 * so whoever saves first has taken the transaction over, and everyone else is fenced out.
 */
export class Lease {
  readonly transaction: Transaction;
  /** By slot. */
  readonly bases: readonly Base[];
  dueAt: number | null = null;
  /** True once a save has been refused. */
  lost = false;
  /** True if the refused save had been sent before, without an answer. That send may still be on its way. */
  lostInDoubt = false;
  /** Told if the next save is refused, with what has been recorded since the last. */
  onLost: (() => void) | undefined;
  /** Its place in the heartbeat's list, or -1. */
  heartbeatIndex = -1;
  /** The users' code that ran last, or is running. */
  invocation: Invocation | undefined;
  /** Told of the write that frees the entities, as soon as it is on its way. */
  onRelease: ((write: Write, written: Promise<boolean>) => void) | undefined;

  readonly #core: Core;
  readonly #row: Row;
  readonly #journal: JournalWriter;
  #tag = 0;
  /** False once the stored transaction has let go of its entities. */
  #holds = true;
  /** The tag that the hold put on the heads, unless `bases` was read after it. */
  #holdTag: number | undefined;
  /** The last step to have staged an output on each entity since the last save, by slot. */
  #unsaved: (StepState | undefined)[] | undefined;
  #saves = 0;
  #sentSave = 0;
  #wantedDueAt: number | null = null;
  #waitingSaves = 0;
  #keep = false;
  #sending: Promise<boolean> | undefined;
  /** A write whose fate is unknown. It must be settled before another can build on it. */
  #unanswered: Write | undefined;

  private constructor(core: Core, transaction: Transaction, bases: readonly Base[], row: Row, journal: JournalWriter) {
    this.#core = core;
    this.transaction = transaction;
    this.bases = bases;
    this.#row = row;
    this.#journal = journal;
  }

  /** For a transaction that is not stored yet. The first save takes the hold, if the entities are still as read. */
  static forNew(core: Core, transaction: Transaction, bases: readonly Base[], row: Row): Lease {
    const journal = new JournalWriter();
    journal.append(transaction.begun);
    return new Lease(core, transaction, bases, row, journal);
  }

  /** For a transaction that was read from the store. `undefined` if it has moved on since. */
  static async forStored(core: Core, stored: StoredTransaction): Promise<Lease | undefined> {
    const transaction = Transaction.parse(stored);
    const { entities, refs } = await core.reader.read(transaction.settled ? NONE : transaction.slots, [stored.ref]);
    if (refs[0]?.tag !== stored.tag) return undefined;
    if (!transaction.settled && entities.some((entity) => entity?.holder !== stored.ref)) {
      const message = `Transaction ${stored.ref} is ${stored.status} but does not hold its entities. Restore a backup.`;
      throw new EarnestError("store-corrupt", message, { ref: stored.ref });
    }
    const lease = new Lease(
      core,
      transaction,
      (entities as StoredEntity[]).map(toBase),
      stored,
      new JournalWriter(stored),
    );
    lease.#tag = stored.tag;
    lease.#holds = !transaction.settled;
    lease.dueAt = stored.dueAt;
    return lease;
  }

  get isStored(): boolean {
    return this.#tag !== 0;
  }

  /** The size of what has been journalled. */
  get bytes(): number {
    return this.#journal.bytes;
  }

  get isRenewed(): boolean {
    return this.heartbeatIndex >= 0;
  }

  get mayRenew(): boolean {
    return this.#keep && this.#sending === undefined && this.#waitingSaves === 0;
  }

  /** After a pause or a slow migrate, another process may have finished or undone the step. Only a write can tell. */
  isRunningOut(): boolean {
    return (this.dueAt as number) - this.#core.now() <= this.#core.settings.leaseMs / 4;
  }

  /** What the steps so far have made of an entity. */
  contents(slot: Slot): Contents {
    return slot.working ?? (this.bases[slot.index] as Base).contents;
  }

  /** What the write that frees an entity leaves of it. */
  entityAfter({ tag, heads }: Write, slot: number): KnownEntity {
    const { revision, change } = heads[slot] as HeadWrite;
    const contents = change ?? (this.bases[slot] as Base).contents;
    return { revision, tag, holder: null, state: contents.state, version: contents.version, contents };
  }

  record(event: Event): void {
    this.transaction.apply(event);
    this.#journal.append(event);
  }

  /** Sets a step's output. It reaches the journal only if a save comes before the next output, or the commit. */
  stage(step: StepState, contents: Contents): void {
    step.slot.working = contents;
    this.#unsaved ??= new Array(this.bases.length);
    this.#unsaved[step.slot.index] = step;
  }

  /** Saves, and keeps the transaction for this engine until further notice. */
  renew(now = this.#core.now()): Promise<boolean> {
    this.#keep = true;
    return this.#save(now + this.#core.settings.leaseMs);
  }

  /** Saves, and leaves the transaction to whoever finds it after `dueAt`. */
  release(dueAt: number | null): Promise<boolean> {
    // It stays on the heartbeat's list until the answer, so that this engine does not take it over from itself.
    this.#keep = false;
    return this.#save(dueAt);
  }

  /** After a renewal has thrown: has `saveAgain` release it, with what has been recorded since. */
  releaseLater(dueAt: number): void {
    this.#saves++;
    this.#wantedDueAt = dueAt;
  }

  /** After a save has thrown. */
  saveAgain(): Promise<boolean> {
    // If it was an earlier renewal that failed, the save was never sent.
    if (this.#sentSave !== this.#saves) return this.#save(this.#wantedDueAt);
    return this.#unanswered ? this.#send(this.#unanswered, true) : Promise.resolve(!this.lost);
  }

  stopRenewing(): void {
    this.#keep = false;
    this.#core.heartbeat.remove(this);
  }

  #save(dueAt: number | null): Promise<boolean> {
    const ticket = ++this.#saves;
    this.#wantedDueAt = dueAt;
    if (this.#unanswered) return this.#saveAfterRenewal(ticket, dueAt);
    if (this.lost) return Promise.resolve(false);
    this.#sentSave = ticket;
    const write = this.#nextWrite(dueAt);
    const written = this.#send(write, false);
    if (this.transaction.settled) this.onRelease?.(write, written);
    return written;
  }

  /** A renewal is under way, or ended without an answer. Nothing can build on it until its fate is known. */
  async #saveAfterRenewal(ticket: number, dueAt: number | null): Promise<boolean> {
    this.#waitingSaves++;
    try {
      while (this.#unanswered && ticket === this.#saves) {
        // If the one under way fails, the heartbeat reports it, and the next round sends it again.
        await (this.#sending?.catch(() => {}) ?? this.#send(this.#unanswered, true));
      }
    } finally {
      this.#waitingSaves--;
    }
    // Only a renewal by the heartbeat is ever overtaken, and the later save does its job.
    return ticket === this.#saves ? this.#save(dueAt) : !this.lost;
  }

  #nextWrite(dueAt: number | null): Write {
    const { transaction } = this;
    const { settled } = transaction;
    if (!settled) this.#journalStates();
    const frees = settled && this.#holds;
    const { journal, part, partCount } = this.#journal.take(settled);
    return {
      ref: transaction.ref,
      expectedTag: this.#tag,
      tag: this.#core.nextTag(),
      at: transaction.settledAt ?? 0,
      status: transaction.status,
      dueAt: frees && transaction.unfinished?.size ? this.#resourcesDueAt() : dueAt,
      key: this.#row.key,
      actions: this.#row.actions,
      journal,
      part,
      partCount,
      heads: frees || !this.isStored ? transaction.slots.map((slot) => this.#headWrite(slot)) : NONE,
    };
  }

  #send(write: Write, maybeApplied: boolean): Promise<boolean> {
    this.#unanswered = write;
    this.#sending = new Promise((resolve, reject) => {
      const request: WriteRequest = {
        write,
        maybeApplied,
        answer: (applied) => {
          this.#sending = this.#unanswered = undefined;
          if (applied) this.#applied(write);
          else this.#lose(request.maybeApplied);
          resolve(applied);
        },
        fail: (error) => {
          this.#sending = undefined;
          reject(error);
        },
      };
      this.#core.writer.submit(request);
    });
    return this.#sending;
  }

  #applied(write: Write): void {
    const core = this.#core;
    const { ref, tag, expectedTag, dueAt, status, heads } = write;
    for (let slot = 0; slot < heads.length; slot++) {
      const head = heads[slot] as HeadWrite;
      if (head.holder === null) core.recent.remember(head, this.entityAfter(write, slot));
      // Any other holder keeps its turn, and with it the calls that would guess, until it lets go.
      else if (status === "prepared") core.recent.hold(head, ref);
    }
    if (expectedTag === 0) this.#holdTag = tag;
    this.#tag = tag;
    this.dueAt = dueAt;
    if (this.#keep) core.heartbeat.add(this);
    // Otherwise this was a renewal, and the release is still to come.
    else if (this.#sentSave === this.#saves) {
      core.heartbeat.remove(this);
      core.wakeups.wake(ref);
    }
    if (status !== "committed") return;
    core.commits++;
    core.wakeups.wake(COMMITTED);
  }

  #lose(inDoubt: boolean): void {
    const { ref } = this.transaction;
    this.lost = true;
    this.lostInDoubt = inDoubt;
    this.onLost?.();
    this.stopRenewing();
    this.invocation?.interrupt(new EarnestError("effect-failed", `Transaction ${ref} has been taken over.`, { ref }));
  }

  /** The process that took the hold has the live participants, and gets a lease's time to end them itself. */
  #resourcesDueAt(): number {
    return this.#core.now() + (this.#holdTag === undefined ? 0 : this.#core.settings.leaseMs);
  }

  #headWrite(slot: Slot): HeadWrite {
    const { ref, status, settled } = this.transaction;
    const change = (status === "committed" && slot.working) || null;
    return {
      entity: slot.entity,
      id: slot.id,
      expectedTag: this.#holdTag ?? (this.bases[slot.index] as Base).tag,
      holder: settled ? null : ref,
      revision: change ? slot.base + 1 : slot.base,
      change,
    };
  }

  #journalStates(): void {
    if (this.#unsaved === undefined) return;
    const at = this.#core.now();
    const steps = this.#unsaved.filter((step) => step !== undefined);
    this.#unsaved = undefined;
    for (const step of steps) {
      const contents = this.contents(step.slot);
      this.record({
        type: "staged",
        at,
        step: step.index,
        version: contents.version,
        state: contents.state ?? undefined,
      });
    }
  }
}
