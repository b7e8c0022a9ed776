import { EarnestError, messageOf, withoutAttachment } from "../errors.js";
import { Transaction } from "../protocol/transaction.js";
import { forEachInSlices } from "../slices.js";
import type { StoredTransaction } from "../store/contract.js";
import { NONE } from "../store/reader.js";
import type { Core } from "./core.js";
import { Drive } from "./drive.js";
import { DueScan, type DueVisitor } from "./due-scan.js";
import { expire } from "./holds.js";
import { Lease } from "./lease.js";
import type { OrphanRange } from "./orphan-ranges.js";
import { recoverResources, sweepLateVotes } from "./resources.js";
import type { RecoveryReport } from "./types.js";

/** `undefined`: another process got there first, or the record could not be handled. */
type Fate = keyof RecoveryReport | undefined;
type Found = (ref: string, fate: Promise<Fate>) => void;

/** Against the direction in which transactions move, so that a pass meets each at most once. */
const SCAN_ORDER = ["aborted", "committed", "prepared", "undoing", "committing"];
/** How often the background looks through a backlog of orphans, in case other work has landed among them. */
const REVISIT_ORPHANS_MS = 60_000;
const MAX_REMEMBERED = 10_000;

/** Finishes what nobody owns. It needs no leader: every take-over is a conditional write, and one process wins it. */
export class Recovery {
  readonly #core: Core;
  readonly #running = new Map<string, Promise<Fate>>();
  readonly #waitingForRoom: (() => void)[] = [];
  /** Orphans and damaged records are found again and again, but worth reporting only once. */
  readonly #reported = new Set<string>();
  /** What background passes jump over, by status. */
  readonly #orphans = new Map<string, OrphanRange[]>();
  #revisitedAt = -Infinity;
  #sweptAt = -Infinity;
  #cancel: (() => void) | undefined;

  constructor(core: Core) {
    this.#core = core;
  }

  start(everyMs: number, firstInMs = 0): void {
    const core = this.#core;
    // The next pass waits only for this one's scan, so that a hung effect delays nothing else.
    const pass = async (): Promise<void> => {
      core.recovering.enter();
      await this.#scanInBackground().catch(this.#report);
      core.recovering.leave();
      if (core.phase === "open") void this.#tidy(false);
      if (core.phase === "open") this.start(everyMs, everyMs);
    };
    this.#cancel = core.clock.after(firstInMs, () => void pass(), true);
  }

  stop(): void {
    this.#cancel?.();
    this.#makeRoom();
  }

  /** One pass, which waits for everything it finds. */
  async pass(): Promise<RecoveryReport> {
    const report: RecoveryReport = { committed: [], aborted: [], parked: [], retrying: [], orphaned: [] };
    const unfinished = new Set<Promise<void>>();
    // Recovery's own timers let the process exit, but here a caller is waiting.
    const cancel = this.#core.clock.after(Infinity, () => {});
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
  async saveOutcomes(found?: Found): Promise<void> {
    const { unsaved } = this.#core;
    const save = async (lease: Lease): Promise<void> => {
      const { ref, status } = lease.transaction;
      if (!(await unsaved.save(ref))) return;
      if (status === "parked") this.#reportParking(lease, undefined);
      if (status === "committed" || status === "aborted" || status === "parked") found?.(ref, Promise.resolve(status));
    };
    const saving: Promise<void>[] = [];
    await forEachInSlices(this.#core.clock, unsaved.leases, (lease) => {
      saving.push(save(lease).catch((error: unknown) => this.#core.report(error)));
    });
    await Promise.all(saving);
  }

  async #scanInBackground(): Promise<void> {
    const now = this.#core.now();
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
  async #scan(orphans: Map<string, OrphanRange[]>, found: Found): Promise<void> {
    const core = this.#core;
    await this.saveOutcomes(found);
    const { now } = await core.reader.read(NONE);
    const visitor: DueVisitor = {
      wants: (ref) => this.#running.has(ref) || !core.owns(ref),
      visit: (stored) => this.#visit(stored, found),
    };
    for (const status of SCAN_ORDER) {
      orphans.set(status, await new DueScan(core, status, now, visitor).run(orphans.get(status) ?? []));
    }
  }

  /** Starts work on a transaction once there is room, and does not wait for it. */
  async #visit(stored: StoredTransaction, found: Found): Promise<"orphan" | "other"> {
    const core = this.#core;
    const { ref } = stored;
    while (this.#mustWaitFor(ref)) await new Promise<void>((resolve) => this.#waitingForRoom.push(resolve));
    if (core.phase !== "open") return "other";
    const running = this.#running.get(ref);
    if (running) found(ref, running);
    if (running || core.owns(ref)) return "other";

    const transaction = this.#parse(stored);
    if (transaction === undefined) return "orphan";
    const isOrphan = this.#isOrphan(transaction);
    found(ref, isOrphan ? Promise.resolve("orphaned") : this.#begin(stored, transaction));
    return isOrphan ? "orphan" : "other";
  }

  #parse(stored: StoredTransaction): Transaction | undefined {
    try {
      return Transaction.parse(stored);
    } catch (error) {
      this.#reportTrouble(stored.ref, error);
      return undefined;
    }
  }

  /** Expiring a hold needs none of its code. */
  #isOrphan(transaction: Transaction): boolean {
    const obstacle = transaction.status === "prepared" ? undefined : this.#core.registry.obstacle(transaction);
    if (obstacle) this.#reportOnce(transaction.ref, obstacle);
    return obstacle !== undefined;
  }

  /** The work that no row of the store asks for. Asking resources is not free, so passes do it once a lease. */
  async #tidy(askedFor: boolean): Promise<void> {
    const core = this.#core;
    const sweeps = askedFor || Math.abs(core.now() - this.#sweptAt) >= core.settings.leaseMs;
    if (sweeps) this.#sweptAt = core.now();
    const resources = sweeps ? [...core.registry.resources.values()] : [];
    await Promise.all([
      core.chores.run(),
      ...resources.map((resource) => sweepLateVotes(core, resource).catch(this.#report)),
    ]);
  }

  #mustWaitFor(ref: string): boolean {
    const { phase, settings } = this.#core;
    return phase === "open" && this.#running.size >= settings.recoveryConcurrency && !this.#running.has(ref);
  }

  #makeRoom(): void {
    for (const resolve of this.#waitingForRoom.splice(0)) resolve();
  }

  #begin(stored: StoredTransaction, transaction: Transaction): Promise<Fate> {
    const core = this.#core;
    core.recovering.enter();
    const fate = this.#recover(stored, transaction)
      .catch((error: unknown) => {
        this.#reportTrouble(stored.ref, error);
        return undefined;
      })
      .finally(() => {
        this.#running.delete(stored.ref);
        this.#makeRoom();
        core.recovering.leave();
      });
    this.#running.set(stored.ref, fate);
    return fate;
  }

  async #recover(stored: StoredTransaction, transaction: Transaction): Promise<Fate> {
    const core = this.#core;
    if (transaction.settled) {
      const isDone = await recoverResources(core, stored);
      return isDone === undefined ? undefined : isDone ? (stored.status as Fate) : "retrying";
    }
    const fate = stored.status === "prepared" ? await this.#expire(stored) : await this.#drive(stored);
    if (!transaction.unfinished?.size || (fate !== "committed" && fate !== "aborted")) return fate;
    const [settled] = (await core.reader.read(NONE, [stored.ref])).refs;
    if (settled === undefined || settled.dueAt === null) return fate;
    const ended = Transaction.parse(settled);
    return this.#isOrphan(ended) ? "orphaned" : ((await this.#recover(settled, ended)) ?? fate);
  }

  async #expire(stored: StoredTransaction): Promise<Fate> {
    return (await expire(this.#core, stored)) ? "aborted" : undefined;
  }

  async #drive(stored: StoredTransaction): Promise<Fate> {
    const core = this.#core;
    const lease = await Lease.forStored(core, stored);
    if (lease === undefined || core.phase !== "open") return undefined;
    const drive = new Drive(core, lease);
    const stop = await drive.run().catch((error: unknown) => {
      this.#reportFailure(drive);
      throw error;
    });
    if (stop === "parked") this.#reportParking(lease, (drive.mistake ?? drive.failure)?.error);
    else this.#reportFailure(drive);
    if (stop === "settled") return lease.transaction.status as "committed" | "aborted";
    return stop === "lost" ? undefined : stop;
  }

  #reportParking({ transaction: { ref, error } }: Lease, cause: unknown): void {
    const message = `Transaction ${ref} is parked until someone resolves it. ${withoutAttachment(error ?? "")}`;
    this.#core.report(new EarnestError("parked", message, { ref, cause }));
  }

  #reportFailure({ lease, failure, mistake }: Drive): void {
    const { ref } = lease.transaction;
    const trouble = mistake ?? failure;
    if (trouble === undefined) return;
    const message = `A step of transaction ${ref} failed during recovery: ${messageOf(trouble.error)}`;
    this.#core.report(new EarnestError("effect-failed", message, { ref, cause: trouble.error }));
  }

  /** Once the engine has stopped, whatever was under way fails for that reason alone. */
  readonly #report = (error: unknown): void => {
    if (this.#core.phase !== "stopped") this.#core.report(error);
  };

  #reportTrouble(ref: string, error: unknown): void {
    if ((error as EarnestError).code === "store-corrupt") this.#reportOnce(ref, error);
    else this.#report(error);
  }

  #reportOnce(ref: string, error: unknown): void {
    if (this.#reported.has(ref) || this.#reported.size >= MAX_REMEMBERED) return;
    this.#reported.add(ref);
    this.#core.report(error);
  }
}
