import { isPromise, run } from "../maybe-async.js";
import type { Failure } from "../model/outcomes.js";
import type { ReadResult, StoredEntity, StoredTransaction } from "../store/contract.js";
import { NONE } from "../store/reader.js";
import { type Core, closedError } from "./core.js";
import { draft, NEVER_WRITTEN, promptRefusal } from "./draft.js";
import { fenceRef } from "./fence.js";
import { expire, hasExpired } from "./holds.js";
import { Lease } from "./lease.js";
import { mayBeOwnCall } from "./own-call.js";
import * as refusals from "./refusals.js";
import { needsValidation, type Request, type Target, validateArgs } from "./request.js";
import { Ticket } from "./ticket.js";
import type { Forecast } from "./turns.js";

/** A transaction that this request turns out to have stored already: under its key, or by a write it lost track of. */
export interface Found {
  readonly found: StoredTransaction;
}

/** What an entity is thought to be without reading it: by a write under way, or by this engine's last. */
type Guess = Pick<Forecast, "entity"> & Partial<Forecast>;

interface Snapshot {
  readonly entities: readonly StoredEntity[];
  readonly found: StoredTransaction | undefined;
}

/** Losing a race is not waiting, so even an impatient call tries this often. */
const LEAST_TRIES = 10;
const SETBACKS_BEFORE_INSISTING = 3;

/** A new request's way in: takes its turn, waits out holders, and drafts the transaction, again if it loses a race. */
export class Entry {
  /** It changes only if a write under it had to be fenced. */
  ref: string;
  readonly ticket: Ticket;
  readonly #core: Core;
  readonly #request: Request;
  readonly #hold: boolean;
  #validated: boolean;
  #hasGuessed = false;
  #hasRead = false;
  #hasWritten = false;
  /** Whether the last draft rests on a write that had not been answered. */
  #isChained = false;
  #isOver = false;
  #repeat: Found | undefined;
  #setbacks = 0;
  #lastHolder: string | undefined;

  constructor(core: Core, request: Request, hold: boolean) {
    this.#core = core;
    this.#request = request;
    this.#hold = hold;
    this.ref = request.unit?.ref ?? core.nextRef();
    this.#validated = request.unit !== undefined || !request.steps.some(needsValidation);
    this.ticket = new Ticket(core, request, this.ref);
  }

  /** Returns a transaction to save, or the reason why there will be none. */
  async next(): Promise<Lease | Found | Failure> {
    const { ticket } = this;
    if (!this.#validated) await this.#validate();
    if (this.#repeat) return this.#repeat;
    this.#validated = true;

    for (;;) {
      const early = ticket.isWaiting ? await this.#awaitTurn() : undefined;
      if (early) return early;
      const ahead = ticket.forecast();
      const forecast = isPromise(ahead) ? await ahead : (ahead ?? this.#guess());
      const snapshot = forecast ? { entities: [forecast.entity], found: undefined } : snapshotOf(await this.#read());
      this.#hasRead = !forecast;
      this.#isChained = forecast?.written !== undefined;
      if (!forecast) this.#score(snapshot);
      if (ticket.stepBack()) continue;

      let verdict: Lease | Found | Failure | undefined;
      try {
        const judged = this.#judge(snapshot);
        verdict = isPromise(judged) ? await judged : judged;
      } catch (error) {
        if (!forecast || (await this.#cameTrue(forecast))) throw error;
      }
      if (verdict instanceof Lease) return this.#adopt(verdict);
      // A refusal stores nothing, so no condition would catch it if it rested on a forecast that did not come true.
      if (verdict && (!forecast || (await this.#cameTrue(forecast)))) return verdict;
    }
  }

  /**
   * The first save was refused. Tags never come back, so an earlier send of it that is still on its way will be refused
   * too, unless it expects the tag of a write that may yet land. That one must be fenced before the call may say no.
   */
  async lostRace({ lostInDoubt }: Lease): Promise<void> {
    this.#hasWritten = true;
    this.#setBack();
    this.ticket.rejoin();
    if (lostInDoubt && this.#isChained && (await fenceRef(this.#core, this.ref))) this.ref = this.#core.nextRef();
  }

  end(): void {
    this.#isOver = true;
    this.ticket.end();
  }

  /** The first save threw. Throws that again unless the request is a repeat, which needed no write. */
  async writeFailed(error: unknown): Promise<void> {
    if (this.#hasRead) throw error;
    await this.#findRepeatOrThrow(error);
  }

  /** `undefined` means that the entities are worth reading again. */
  #judge(snapshot: Snapshot): Lease | Found | Failure | Promise<Lease | Failure | undefined> {
    const { entities } = snapshot;
    const refusal = this.#answerFrom(snapshot) ?? this.ticket.giveWay();
    if (refusal) return refusal;
    if (entities.some(isHeld)) return this.#awaitHolders(entities);
    if (this.#hasWritten && this.#setbacks >= LEAST_TRIES && this.#request.patience.leftMs <= 0) return this.#outrun();
    const drafted = run(draft(this.#core, this.#request, this.ref, entities, this.#hold), () => !this.#isOver);
    return isPromise(drafted) ? this.#request.patience.bound(drafted) : drafted;
  }

  /** A repeat gets its first outcome even if a schema has come to refuse its arguments since. */
  #validate(): Promise<void> {
    const { steps, patience } = this.#request;
    return patience.bound(validateArgs(this.#core, steps)).catch((error: unknown) => this.#findRepeatOrThrow(error));
  }

  async #findRepeatOrThrow(error: unknown): Promise<void> {
    // If this read fails too, the first error is the one that explains.
    const found = this.#request.key === null ? undefined : (await this.#read().catch(() => undefined))?.keys[0];
    if (found === undefined || found.ref === this.ref) throw error;
    this.#repeat = { found };
  }

  #adopt(lease: Lease): Lease {
    const { patience } = this.#request;
    if (this.#core.phase === "stopped") throw closedError();
    patience.signal?.throwIfAborted();
    this.ticket.handOverAfter(lease);
    return lease;
  }

  /** Only at the first try. A key that is in use makes the write fail, and the next try finds it. */
  #guess(): Guess | undefined {
    const core = this.#core;
    const { targets, patience } = this.#request;
    if (this.#hasGuessed || this.#setbacks > 0 || targets.length !== 1) return undefined;
    this.#hasGuessed = true;
    // Deadlines are set from what reads tell of the store's clock.
    const entity = core.reader.heardTimeNear(patience.startedAt) ? core.recent.guess(targets[0] as Target) : undefined;
    return entity && { entity };
  }

  #score({ entities }: Snapshot): void {
    const { targets } = this.#request;
    if (targets.length === 1) this.#core.recent.compare(targets[0] as Target, entities[0] as StoredEntity);
  }

  async #cameTrue(forecast: Guess): Promise<boolean> {
    this.ticket.breakChain();
    await forecast.written?.catch(() => {});
    const { entities, found } = snapshotOf(await this.#read());
    return found === undefined && entities[0]?.tag === forecast.entity.tag;
  }

  #read(): Promise<ReadResult> {
    const { targets, key } = this.#request;
    return this.#core.reader.read(targets, this.#hasWritten ? [this.ref] : NONE, key === null ? NONE : [key]);
  }

  async #awaitTurn(): Promise<Found | Failure | undefined> {
    const { ticket } = this;
    // A repeat or a stale revision has its answer already, and should not queue for it.
    if (this.#request.key !== null || ticket.hasPins) {
      const early = this.#answerFrom(snapshotOf(await this.#read()));
      if (early) return early;
    }
    await ticket.wait();
    if (!ticket.isWaiting) return undefined;

    if (this.#core.phase === "stopped") throw closedError();
    const snapshot = snapshotOf(await this.#read());
    if (snapshot.found === undefined) this.#request.patience.signal?.throwIfAborted();
    return (
      this.#answerFrom(snapshot) ?? (ticket.isWaiting ? mayBeOwnCall(ticket.pending(snapshot.entities)) : undefined)
    );
  }

  #answerFrom({ found, entities }: Snapshot): Found | Failure | undefined {
    return found ? { found } : promptRefusal(this.#request, entities);
  }

  async #awaitHolders(entities: readonly StoredEntity[]): Promise<Failure | undefined> {
    const core = this.#core;
    const { targets, patience } = this.#request;
    const holderOf = (target: Target): string => entities[target.index]?.holder as string;
    const held = targets.filter(holderOf);
    const { now, refs } = await core.reader.read(NONE, [...new Set(held.map(holderOf))]);
    const open = refs.filter(isOpen);
    const lapsed = open.filter((stored) => hasExpired(stored, now));
    await Promise.all(lapsed.map((stored) => expire(core, stored)));
    if (lapsed.length > 0) return undefined;

    const live = new Set(open.map(({ ref }) => ref));
    const blocked = held.filter((target) => live.has(holderOf(target)));
    const target = blocked.find(({ pin }) => pin !== undefined) ?? blocked[0] ?? (held[0] as Target);
    const holder = holderOf(target);
    if (holder !== this.#lastHolder || blocked.length === 0) this.#setBack();
    this.#lastHolder = holder;
    if (blocked.length === 0 && this.#setbacks < LEAST_TRIES) return undefined;

    patience.signal?.throwIfAborted();
    const mayWait = target.pin === undefined || this.#request.unit?.waitsForHolders;
    if (!mayWait || !patience.allows(0)) {
      const pending = refusals.pending(target, holder);
      return core.owns(holder) ? mayBeOwnCall(pending) : pending;
    }
    await patience.poll(holder);
    return undefined;
  }

  #setBack(): void {
    if (++this.#setbacks >= SETBACKS_BEFORE_INSISTING) this.ticket.insist();
  }

  /** Others have written first every time, until the call's time ran out. */
  async #outrun(): Promise<Failure> {
    const { targets } = this.#request;
    const { entities } = snapshotOf(await this.#read());
    const target = targets.find(({ index }) => isHeld(entities[index] as StoredEntity)) ?? (targets[0] as Target);
    const { holder, revision } = entities[target.index] as StoredEntity;
    const [newest] = holder ? [] : await this.#core.connection.history(target, revision, revision);
    return holder ? refusals.pending(target, holder) : refusals.queued(target, newest?.ref ?? this.ref);
  }
}

function snapshotOf({ entities, refs, keys }: ReadResult): Snapshot {
  return { entities: entities.map((entity) => entity ?? NEVER_WRITTEN), found: refs[0] ?? keys[0] };
}

function isHeld({ holder }: StoredEntity): boolean {
  return holder !== null;
}

function isOpen(stored: StoredTransaction | undefined): stored is StoredTransaction {
  return stored !== undefined && stored.status !== "committed" && stored.status !== "aborted";
}
