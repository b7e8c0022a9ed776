import { defined } from "../../base/invariant.js";
import type { Failure } from "../../model/outcomes.js";
import * as refusals from "../../model/refusals.js";
import type { StoreConnection, StoredEntity } from "../../store/contract.js";
import type { BatchReader } from "../../store/reader.js";
import { namesHolder, readHolders } from "../commit/holders.js";
import type { Holds } from "../commit/holds.js";
import type { Writers } from "../commit/writers.js";
import { LEAST_TRIES } from "../runtime/wait-budget.js";
import type { QueuePlace } from "./queue-place.js";
import { type Request, rowsOf } from "./request.js";

export interface ContentionNeeds {
  readonly reader: Pick<BatchReader, "read">;
  readonly connection: Pick<StoreConnection, "history">;
  readonly writers: Pick<Writers, "owns">;
  readonly holds: Holds;
}

const SETBACKS_BEFORE_INSISTING = 3;

/** One call's dealings with the transactions that are in its way: whether to wait, to try again, or to answer `pending`. */
export class Contention {
  readonly #needs: ContentionNeeds;
  readonly #request: Request;
  readonly #place: QueuePlace;
  #setbacks = 0;
  #lastHolder: string | undefined;

  constructor(needs: ContentionNeeds, request: Request, place: QueuePlace) {
    this.#needs = needs;
    this.#request = request;
    this.#place = place;
  }

  get isFirstTry(): boolean {
    return this.#setbacks === 0 && !this.#request.followUp?.hasLost;
  }

  get isOutOfTries(): boolean {
    return this.#setbacks >= LEAST_TRIES && this.#request.budget.leftMs <= 0;
  }

  /** Another transaction got in first. */
  setBack(): void {
    if (++this.#setbacks >= SETBACKS_BEFORE_INSISTING) this.#place.insist();
  }

  /** For entities of which some name a holder. `undefined` means that they are worth reading again. */
  async awaitHolders(entities: readonly StoredEntity[]): Promise<Failure | undefined> {
    const { reader, holds, writers } = this.#needs;
    const { budget, unit, followUp } = this.#request;
    const targets = rowsOf(this.#request);
    const holders = await readHolders(reader, entities);
    const expired = [...new Set(holders)].flatMap((holder) => (holder?.state === "expired" && holder.stored) || []);
    await Promise.all(expired.map((stored) => holds.expire(stored)));
    if (expired.length > 0) return undefined;

    const blocked = targets.filter(({ index }) => holders[index]?.state === "live");
    const named =
      blocked.find(({ pin }) => pin !== undefined) ?? blocked[0] ?? targets.find(({ index }) => holders[index]);
    const target = defined(named, "an entity with a holder");
    const { ref } = defined(holders[target.index], "its holder");
    if (ref !== this.#lastHolder || blocked.length === 0) this.setBack();
    this.#lastHolder = ref;
    if (blocked.length === 0 && this.#setbacks < LEAST_TRIES) return undefined;

    budget.signal?.throwIfAborted();
    const mayWait = followUp === undefined && (target.pin === undefined || unit?.waitsForHolders);
    if (mayWait && budget.allows(0)) return void (await budget.poll(ref));
    const pending = refusals.pending(target, ref);
    return writers.owns(ref) ? refusals.mayBeOwnCall(pending) : pending;
  }

  /** The answer when others have written first every time, until the call's time ran out. */
  async outrun(entities: readonly StoredEntity[], ownRef: string): Promise<Failure> {
    const at = Math.max(0, entities.findIndex(namesHolder));
    const target = defined(rowsOf(this.#request)[at], "an entity that was raced for");
    const { holder, revision } = defined(entities[at], "a row for every entity");
    if (holder) return refusals.pending(target, holder);
    const [newest] = await this.#needs.connection.history(target, revision, revision);
    return refusals.queued(target, newest?.ref ?? ownRef);
  }
}
