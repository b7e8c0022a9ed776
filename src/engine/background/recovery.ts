import { Semaphore } from "../../base/semaphore.js";
import { forEachInSlices } from "../../base/slices.js";
import type { Registry } from "../../model/registry.js";
import type { Transaction } from "../../protocol/transaction.js";
import type { StoredTransaction } from "../../store/contract.js";
import { NONE } from "../../store/reader.js";
import type { Resources } from "../commit/resources.js";
import type { Writers } from "../commit/writers.js";
import type { Lifecycle } from "../runtime/lifecycle.js";
import type { LocalTasks } from "../runtime/local-tasks.js";
import type { Settings } from "../runtime/settings.js";
import type { DueVisitor, ScanNeeds } from "./due-scan.js";
import { DueScan } from "./due-scan.js";
import type { OrphanRange } from "./orphan-ranges.js";
import type { Fate, Recoverer } from "./recoverer.js";
import type { RecoveryReport } from "./types.js";

export interface RecoveryNeeds extends ScanNeeds {
  readonly lifecycle: Lifecycle;
  readonly registry: Pick<Registry, "resources">;
  readonly writers: Writers;
  readonly resources: Resources;
  readonly localTasks: LocalTasks;
  readonly recoverer: Recoverer;
  readonly settings: Pick<Settings, "leaseMs" | "recoveryConcurrency">;
  now(): number;
}

type OnFound = (ref: string, fate: Promise<Fate>) => void;

/** Against the direction in which transactions move, so that a pass meets each at most once. */
const SCAN_ORDER = ["aborted", "committed", "prepared", "undoing", "committing"];
/** How often the background looks through a backlog of orphans, in case other work has landed among them. */
const REVISIT_ORPHANS_MS = 60_000;

/** Finds what nobody owns, pass by pass. It needs no leader: every take-over is a conditional write, and one process wins it. */
export class Recovery {
  readonly #needs: RecoveryNeeds;
  readonly #room: Semaphore;
  readonly #running = new Map<string, Promise<Fate>>();
  /** What background passes jump over, by status. */
  readonly #orphans = new Map<string, OrphanRange[]>();
  #revisitedAt = -Infinity;
  #sweptAt = -Infinity;
  #cancelTimer: (() => void) | undefined;

  constructor(needs: RecoveryNeeds) {
    this.#needs = needs;
    this.#room = new Semaphore(needs.settings.recoveryConcurrency);
  }

  start(everyMs: number, firstInMs = 0): void {
    const { clock, lifecycle, recoverer } = this.#needs;
    // The next pass waits only for this one's scan, so that a hung effect delays nothing else.
    const pass = async (): Promise<void> => {
      lifecycle.recoveries.enter();
      await this.#scanInBackground().catch(recoverer.report);
      lifecycle.recoveries.leave();
      if (lifecycle.isOpen()) void this.#tidy(false);
      if (lifecycle.isOpen()) this.start(everyMs, everyMs);
    };
    this.#cancelTimer = clock.after(firstInMs, () => void pass(), true);
  }

  stop(): void {
    this.#cancelTimer?.();
  }

  /** One pass, which waits for everything it finds. */
  async pass(): Promise<RecoveryReport> {
    const report: RecoveryReport = { committed: [], aborted: [], parked: [], retrying: [], orphaned: [] };
    const unfinished = new Set<Promise<void>>();
    // Recovery's own timers let the process exit, but here a caller is waiting.
    const cancel = this.#needs.clock.after(Infinity, () => {});
    try {
      await this.#scan(new Map(), (ref, fate) => {
        const noted: Promise<void> = fate.then((list) => {
          if (list) report[list].push(ref);
          unfinished.delete(noted);
        });
        unfinished.add(noted);
      });
      await Promise.all(unfinished);
      await this.#tidy(true);
    } finally {
      cancel();
    }
    for (const refs of Object.values(report)) refs.sort();
    return report;
  }

  /** Tries again to write what effects answered while the store was failing. */
  async saveOutcomes(onFound?: OnFound): Promise<void> {
    const { clock, writers, recoverer } = this.#needs;
    const saving: Promise<Fate>[] = [];
    await forEachInSlices(clock, writers.unsaved.writers, (writer) => {
      const fate = recoverer.saveOutcome(writer);
      saving.push(fate);
      onFound?.(writer.ref, fate);
    });
    await Promise.all(saving);
  }

  async #scanInBackground(): Promise<void> {
    const now = this.#needs.now();
    if (Math.abs(now - this.#revisitedAt) >= REVISIT_ORPHANS_MS) {
      this.#orphans.clear();
      this.#revisitedAt = now;
    }
    try {
      await this.#scan(this.#orphans, () => {});
    } catch (error) {
      // Writes that an outage held up will land with due times long past.
      this.#orphans.clear();
      throw error;
    }
  }

  /** Jumps over the ranges in `orphans`, and brings them up to date. */
  async #scan(orphans: Map<string, OrphanRange[]>, onFound: OnFound): Promise<void> {
    await this.saveOutcomes(onFound);
    const { now } = await this.#needs.reader.read(NONE);
    const visitor: DueVisitor = {
      wants: (ref) => this.#running.has(ref) || !this.#needs.writers.owns(ref),
      visit: (stored) => this.#visit(stored, now, onFound),
    };
    for (const status of SCAN_ORDER) {
      orphans.set(status, await new DueScan(this.#needs, status, now, visitor).run(orphans.get(status) ?? []));
    }
  }

  /** Starts work on a transaction once there is room, and does not wait for it. */
  async #visit(stored: StoredTransaction, now: number, onFound: OnFound): Promise<"orphan" | "other"> {
    const { lifecycle, writers, recoverer } = this.#needs;
    const { ref } = stored;
    const transaction = recoverer.parse(stored);
    if (transaction === undefined) return "orphan";
    if (!writers.owns(ref) && recoverer.isOrphan(transaction)) {
      onFound(ref, Promise.resolve("orphaned"));
      return "orphan";
    }
    if (!this.#running.has(ref)) {
      await this.#room.acquire();
      // Much can have happened during the wait.
      if (lifecycle.isOpen() && !this.#running.has(ref) && !writers.owns(ref)) this.#begin(stored, transaction, now);
      else this.#room.release();
    }
    const fate = this.#running.get(ref);
    if (fate) onFound(ref, fate);
    return "other";
  }

  #begin(stored: StoredTransaction, transaction: Transaction, now: number): void {
    const { lifecycle, recoverer } = this.#needs;
    lifecycle.recoveries.enter();
    const fate = recoverer.recover(stored, transaction, now).finally(() => {
      this.#running.delete(stored.ref);
      this.#room.release();
      lifecycle.recoveries.leave();
    });
    this.#running.set(stored.ref, fate);
  }

  /** The work that no row of the store asks for. Asking resources is not free, so passes do it once a lease. */
  async #tidy(isAskedFor: boolean): Promise<void> {
    const { registry, resources, localTasks, recoverer, settings, now } = this.#needs;
    const sweeps = isAskedFor || Math.abs(now() - this.#sweptAt) >= settings.leaseMs;
    if (sweeps) this.#sweptAt = now();
    const swept = sweeps ? [...registry.resources.values()] : [];
    await Promise.all([
      localTasks.run(),
      ...swept.map((resource) => resources.sweepLateVotes(resource).catch(recoverer.report)),
    ]);
  }
}
