import { forEachInSlices } from "../slices.js";
import type { Core } from "./core.js";
import type { Lease } from "./lease.js";

/** Renews this engine's leases from one timer, so that they share a flush and a short effect pays nothing. */
export class Heartbeat {
  readonly #core: Core;
  readonly #leases: Lease[] = [];
  /** A lease that has been taken over stays on the list until it learns of that, so a ref can have more than one. */
  readonly #countByRef = new Map<string, number>();
  #cancel: (() => void) | undefined;

  constructor(core: Core) {
    this.#core = core;
  }

  has(ref: string): boolean {
    return this.#countByRef.has(ref);
  }

  add(lease: Lease): void {
    if (lease.isRenewed) return;
    lease.heartbeatIndex = this.#leases.push(lease) - 1;
    this.#count(lease, 1);
    if (this.#cancel === undefined) this.#schedule();
  }

  remove(lease: Lease): void {
    if (!lease.isRenewed) return;
    const last = this.#leases.pop() as Lease;
    if (last !== lease) this.#leases[lease.heartbeatIndex] = last;
    last.heartbeatIndex = lease.heartbeatIndex;
    lease.heartbeatIndex = -1;
    this.#count(lease, -1);
  }

  /** Stops renewing, and interrupts whatever runs under a lease, a slice in each turn of the event loop. */
  stop(reason: Error): void {
    this.#cancel?.();
    this.#cancel = () => {};
    void forEachInSlices(this.#core.clock, [...this.#leases], (lease) => lease.invocation?.interrupt(reason));
  }

  #count({ transaction: { ref } }: Lease, change: 1 | -1): void {
    const count = (this.#countByRef.get(ref) ?? 0) + change;
    if (count === 0) this.#countByRef.delete(ref);
    else this.#countByRef.set(ref, count);
  }

  #schedule(): void {
    this.#cancel = this.#core.clock.after(this.#core.settings.leaseMs / 4, () => void this.#beat(), true);
  }

  async #beat(): Promise<void> {
    const core = this.#core;
    this.#cancel = undefined;
    if (this.#leases.length === 0) return;
    this.#schedule();
    try {
      const { now } = await core.reader.read([]);
      const threshold = now + core.settings.leaseMs * 0.75;
      await forEachInSlices(core.clock, [...this.#leases], (lease) => {
        if (lease.mayRenew && (lease.dueAt as number) <= threshold) lease.renew().catch((error) => core.report(error));
      });
    } catch (error) {
      if (core.phase !== "stopped") core.report(error);
    }
  }
}
