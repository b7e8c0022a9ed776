/**
 * A checkpoint copies the log into the database, and blocks its thread while it does. SQLite's own comes at the end of a
 * commit, so its block is added to the batch's. Before a large batch, one is made in a turn of the loop of its own; and
 * where the runtime allows, a second thread then takes over for as long as the load lasts.
 */

import { setImmediate as yieldToLoop } from "node:timers/promises";
import { CHECKPOINT, CheckpointThread, IDLE_MS, THREAD_PAGES } from "./checkpoint-thread.js";
import { isAtLeast, versionOf } from "./drivers/built-in.js";
import { codeOf } from "./errors.js";
import type { Session } from "./session.js";

/** Keeps each block of the event loop short. */
const DUE_PAGES = 1_000;
/** When SQLite makes one itself. Small batches repeat their pages, so they leave less to copy. */
export const AUTOMATIC_PAGES = 2 * DUE_PAGES;
/** Beside the thread, that is for when other connections keep the log from starting again. */
const BACKSTOP_PAGES = 1.5 * THREAD_PAGES;
/** A smaller batch adds little to the block, and asking would add much to its cost. */
const LARGE_BATCH = 16;
/** The first release in which several connections cannot corrupt a write-ahead log. */
export const SAFE_VERSION = "3.51.3";

export class Checkpoints {
  readonly #session: Session;
  /** A borrowed database's are its owner's business. An older SQLite is unsafe beside a thread, or cannot tell its log's length. */
  readonly #areOurs: boolean;
  #thread: CheckpointThread | undefined;
  #nextStart = 0;
  #isSuspended = false;
  /** The `wal_autocheckpoint` that the connection has. */
  #automatic = AUTOMATIC_PAGES;

  constructor(session: Session) {
    this.#session = session;
    this.#areOurs = !session.borrowed && isAtLeast(versionOf(session.database), SAFE_VERSION);
  }

  /** Runs a batch of so many writes, after any checkpoint that it should wait for. The batch must call `beforeCommit`. */
  before<Result>(writes: number, batch: () => Promise<Result>): Promise<Result> {
    const thread = this.#thread;
    if (thread?.isOpen) return this.#beside(thread, batch);
    return this.#areOurs && writes >= LARGE_BATCH ? this.#makeIfDue().then(batch) : batch();
  }

  /** Sets when SQLite makes its own. That depends on the thread, which can end at any moment. */
  beforeCommit(): void {
    const pages = this.#isSuspended ? 0 : this.#thread?.isOpen ? BACKSTOP_PAGES : AUTOMATIC_PAGES;
    if (pages !== this.#automatic) this.#session.database.pragma(`wal_autocheckpoint = ${pages}`);
    this.#automatic = pages;
  }

  /** Call when the connection has been replaced. */
  reset(): void {
    this.#automatic = AUTOMATIC_PAGES;
  }

  /** For work that copies the log itself, through a side connection. */
  async suspendFor(work: () => Promise<void>): Promise<void> {
    this.#isSuspended = true;
    await work().finally(() => {
      this.#isSuspended = false;
    });
  }

  async #beside<Result>(thread: CheckpointThread, batch: () => Promise<Result>): Promise<Result> {
    if (thread.pause) await thread.pause;
    const result = await batch();
    if (thread.isOpen && !this.#isSuspended) unlessFailing(() => thread.notice(this.#log().pages));
    return result;
  }

  async #makeIfDue(): Promise<void> {
    const session = this.#session;
    const make = (): boolean => {
      const { pages, copied } = this.#log();
      if (pages - copied < DUE_PAGES || this.#isSuspended) return false;
      session.statement(CHECKPOINT).get();
      void this.#startThread();
      return true;
    };
    if (await session.run(() => unlessFailing(make))) await yieldToLoop();
  }

  async #startThread(): Promise<void> {
    // One that cannot start, or soon fails, must not cost a new thread at each checkpoint.
    if (performance.now() < this.#nextStart) return;
    this.#nextStart = Number.POSITIVE_INFINITY;
    const side = await this.#session.openSide();
    this.#thread = side && new CheckpointThread(this.#session, side);
    this.#nextStart = performance.now() + IDLE_MS;
  }

  #log(): { pages: number; copied: number } {
    const [, pages, copied] = this.#session.statement("PRAGMA main.wal_checkpoint(NOOP)").get() as [0, number, number];
    return { pages, copied };
  }
}

/** The log still has every commit. As after SQLite's own checkpoints, the next write finds out what is wrong. */
function unlessFailing<Result>(work: () => Result): Result | undefined {
  try {
    return work();
  } catch (error) {
    if (codeOf(error).includes("SQLITE_")) return undefined;
    throw error;
  }
}
