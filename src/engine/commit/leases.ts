import type { Clock } from "../../base/clock.js";
import { defined } from "../../base/invariant.js";
import { forEachInSlices } from "../../base/slices.js";
import type { BatchReader } from "../../store/reader.js";
import { NONE } from "../../store/reader.js";
import type { EngineEvents } from "../runtime/events.js";
import type { Lifecycle } from "../runtime/lifecycle.js";
import type { Settings } from "../runtime/settings.js";

/** A transaction that this engine is running. */
export interface Leased {
  readonly ref: string;
  /** Belongs to `Leases`, which keeps its place in the list here. */
  leaseIndex: number;
  /** Renews the lease if it ends by that time, unless a write is under way anyway. */
  renewIfDueBy(time: number): Promise<unknown> | undefined;
  /** Ends the users' code that runs under the lease. */
  interrupt(reason: Error): void;
}

export interface LeasesNeeds {
  readonly clock: Clock;
  readonly reader: Pick<BatchReader, "read">;
  readonly lifecycle: Pick<Lifecycle, "hasStopped">;
  readonly events: EngineEvents;
  readonly settings: Pick<Settings, "leaseMs">;
}

/** Stands in for the timer, so that no other is started. */
const STOPPED = (): void => {};

/** Renews this engine's leases from one timer, so that they share a batch and a short effect pays nothing. */
export class Leases {
  readonly #needs: LeasesNeeds;
  /** Not a `Map`: the tables that one discards would keep ended transactions alive until a full garbage collection. */
  readonly #all: Leased[] = [];
  /** A lease that has been taken over stays here until it learns of that, so a ref can have more than one. */
  readonly #countByRef = new Map<string, number>();
  #cancelTimer: (() => void) | undefined;

  constructor(needs: LeasesNeeds) {
    this.#needs = needs;
  }

  has(ref: string): boolean {
    return this.#countByRef.has(ref);
  }

  includes(leased: Leased): boolean {
    return this.#all[leased.leaseIndex] === leased;
  }

  add(leased: Leased): void {
    if (this.includes(leased)) return;
    leased.leaseIndex = this.#all.push(leased) - 1;
    this.#count(leased.ref, 1);
    if (this.#cancelTimer === undefined) this.#schedule();
  }

  remove(leased: Leased): void {
    if (!this.includes(leased)) return;
    const last = defined(this.#all.pop(), "a lease to be in the list");
    if (last !== leased) this.#all[leased.leaseIndex] = last;
    last.leaseIndex = leased.leaseIndex;
    this.#count(leased.ref, -1);
  }

  /** Stops renewing, and interrupts whatever runs under a lease, a slice in each turn of the event loop. */
  stop(reason: Error): void {
    this.#cancelTimer?.();
    this.#cancelTimer = STOPPED;
    void forEachInSlices(this.#needs.clock, [...this.#all], (leased) => leased.interrupt(reason));
  }

  #count(ref: string, change: 1 | -1): void {
    const count = (this.#countByRef.get(ref) ?? 0) + change;
    if (count === 0) this.#countByRef.delete(ref);
    else this.#countByRef.set(ref, count);
  }

  #schedule(): void {
    const { clock, settings } = this.#needs;
    this.#cancelTimer = clock.after(settings.leaseMs / 4, () => void this.#renew(), true);
  }

  async #renew(): Promise<void> {
    const { clock, reader, lifecycle, events, settings } = this.#needs;
    this.#cancelTimer = undefined;
    if (this.#all.length === 0) return;
    this.#schedule();
    try {
      const threshold = (await reader.read(NONE)).now + settings.leaseMs * 0.75;
      await forEachInSlices(clock, [...this.#all], (leased) => {
        leased.renewIfDueBy(threshold)?.catch((error: unknown) => events.emit("error", error));
      });
    } catch (error) {
      if (!lifecycle.hasStopped()) events.emit("error", error);
    }
  }
}
