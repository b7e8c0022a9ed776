import { defined } from "../../base/invariant.js";
import type { Failure } from "../../model/outcomes.js";
import * as refusals from "../../model/refusals.js";
import type { Target } from "../../model/steps.js";
import type { StoredEntity } from "../../store/contract.js";
import type { Request } from "./request.js";
import type { Turn, Turns } from "./turns.js";

function isPinned({ pin }: Target): boolean {
  return pin !== undefined;
}

/** One call's place among the calls of this process that want the same entities. A pinned entity is not queued for. */
export class QueuePlace {
  readonly #turns: Turns;
  readonly #request: Request;
  readonly #turn: Turn;

  constructor(turns: Turns, request: Request, ref: string) {
    this.#turns = turns;
    this.#request = request;
    const { targets } = request;
    const queued = targets.some(isPinned) ? targets.filter((target) => !isPinned(target)) : targets;
    this.#turn = turns.take(
      ref,
      queued.map(({ name }) => name),
    );
  }

  /** The entities that it queues for. */
  get names(): readonly string[] {
    return this.#turn.names;
  }

  get isWaiting(): boolean {
    return this.#turn.state === "waiting";
  }

  /** Whether another call is waiting for one of its entities. */
  get hasFollowers(): boolean {
    return this.#turn.lanes.some(({ first }) => first !== undefined);
  }

  get hasPins(): boolean {
    return this.names.length < this.#request.targets.length;
  }

  /** Until the turn comes or the call's time runs out. */
  async wait(): Promise<void> {
    const { budget } = this.#request;
    while (this.isWaiting && budget.leftMs > 0) await budget.sleep(Infinity, this.#turn);
  }

  /** The answer for a call that is still waiting. */
  pending(entities: readonly StoredEntity[]): Failure {
    const isBlocked = (target: Target): boolean => !isPinned(target) && this.#turns.leader(target.name) !== this.#turn;
    const target = defined(this.#request.targets.find(isBlocked), "an entity that a waiting call waits for");
    const holder = entities[target.index]?.holder;
    const leader = defined(this.#turns.leader(target.name), "a call ahead of a waiting one");
    return refusals.mayBeOwnCall(holder ? refusals.pending(target, holder) : refusals.queued(target, leader.ref));
  }

  /** Pinned calls skip the queue, so a stream of them would starve a waiting call if they never gave way. */
  giveWay(): Failure | undefined {
    for (const target of this.#request.targets) {
      const leader = isPinned(target) ? this.#turns.leader(target.name) : undefined;
      if (leader?.insistent) return refusals.queued(target, leader.ref);
    }
    return undefined;
  }

  insist(): void {
    this.#turn.insistent = true;
  }

  /** Steps back, and returns true, if an earlier call has lost a race and come back for its turn. */
  stepBack(): boolean {
    const { order, lanes } = this.#turn;
    if (!lanes.some(({ first }) => first !== undefined && first.turn.order < order)) return false;
    this.#turns.rejoin(this.#turn);
    return true;
  }

  /** After a lost race, a call that had handed its turn on gets its old place back. */
  rejoin(): void {
    if (this.#turn.state === "gone") this.#turns.rejoin(this.#turn);
  }

  /** Lets the next call go. Leaving twice is harmless. */
  leave(): void {
    this.#turns.end(this.#turn);
  }
}
