import type { Clock } from "../../base/clock.js";
import { forEachInSlices } from "../../base/slices.js";
import type { BatchReader } from "../../store/reader.js";
import { NONE } from "../../store/reader.js";
import type { EngineEvents } from "../runtime/events.js";
import type { Lifecycle } from "../runtime/lifecycle.js";
import type { Settings } from "../runtime/settings.js";

/** A transaction that this engine is running. */
export interface Leased {
  readonly ref: string;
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

/** Renews this engine's leases from one timer, so that they share a batch and a short effect pays nothing. */
export class Leases {
  readonly #needs: LeasesNeeds;
  /** A lease that has been taken over stays here until it learns of that, so a ref can have more than one. */
  readonly #byRef = new Map<string, Leased[]>();
  #cancelTimer: (() => void) | undefined;

  constructor(needs: LeasesNeeds) {
    this.#needs = needs;
  }

  has(ref: string): boolean {
    return this.#byRef.has(ref);
  }

  includes(leased: Leased): boolean {
    return this.#byRef.get(leased.ref)?.includes(leased) === true;
  }

  add(leased: Leased): void {
    const others = this.#byRef.get(leased.ref);
    if (others === undefined) this.#byRef.set(leased.ref, [leased]);
    else if (!others.includes(leased)) others.push(leased);
    if (this.#cancelTimer === undefined) this.#schedule();
  }

  remove(leased: Leased): void {
    const all = this.#byRef.get(leased.ref);
    if (!all?.includes(leased)) return;
    if (all.length === 1) this.#byRef.delete(leased.ref);
    else all.splice(all.indexOf(leased), 1);
  }

  /** Stops renewing, and interrupts whatever runs under a lease, a slice in each turn of the event loop. */
  stop(reason: Error): void {
    this.#cancelTimer?.();
    this.#cancelTimer = () => {};
    void forEachInSlices(this.#needs.clock, this.#all(), (leased) => leased.interrupt(reason));
  }

  #all(): Leased[] {
    return [...this.#byRef.values()].flat();
  }

  #schedule(): void {
    const { clock, settings } = this.#needs;
    this.#cancelTimer = clock.after(settings.leaseMs / 4, () => void this.#renew(), true);
  }

  async #renew(): Promise<void> {
    const { clock, reader, lifecycle, events, settings } = this.#needs;
    this.#cancelTimer = undefined;
    if (this.#byRef.size === 0) return;
    this.#schedule();
    try {
      const threshold = (await reader.read(NONE)).now + settings.leaseMs * 0.75;
      await forEachInSlices(clock, this.#all(), (leased) => {
        leased.renewIfDueBy(threshold)?.catch((error: unknown) => events.emit("error", error));
      });
    } catch (error) {
      if (!lifecycle.hasStopped()) events.emit("error", error);
    }
  }
}
