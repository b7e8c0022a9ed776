/**
 * A checkpoint copies the log into the database, and blocks the event loop while it does. SQLite's own comes at the end of
 * a commit, so its block is added to the batch's. Before a large batch, one is made in a turn of the loop of its own.
 */

import { setImmediate as yieldToLoop } from "node:timers/promises";
import { isAtLeast, versionOf } from "./drivers/built-in.js";
import { codeOf } from "./errors.js";
import type { Session } from "./session.js";

/** With random ids a longer log saves few copies, and makes each block longer. */
const DUE_PAGES = 700;
/** When SQLite makes one itself. Small batches repeat their pages, so they leave less to copy. */
export const AUTOMATIC_PAGES = 2_000;
/** A smaller batch adds little to the block, and asking would add much to its cost. */
const LARGE_BATCH = 16;
/** An older SQLite cannot tell the log's length without making a checkpoint. */
const HAS_NOOP = "3.51.0";

export class Checkpoints {
  readonly #session: Session;
  /** The checkpoints of a borrowed database are its owner's business. */
  readonly #areOurs: boolean;

  constructor(session: Session) {
    this.#session = session;
    this.#areOurs = !session.borrowed && isAtLeast(versionOf(session.database), HAS_NOOP);
  }

  /** Runs a batch of so many writes, after a checkpoint if one is due. */
  before<Result>(writes: number, batch: () => Promise<Result>): Promise<Result> {
    return this.#areOurs && writes >= LARGE_BATCH ? this.#makeIfDue().then(batch) : batch();
  }

  async #makeIfDue(): Promise<void> {
    const session = this.#session;
    const isMade = await session.run(() => {
      try {
        const [, pages, copied] = session.statement("PRAGMA main.wal_checkpoint(NOOP)").get() as [0, number, number];
        // Compacting switches SQLite's own off, while it copies the log in another thread.
        if (pages - copied < DUE_PAGES || session.database.pragma("wal_autocheckpoint") === 0) return false;
        session.statement("PRAGMA main.wal_checkpoint(PASSIVE)").get();
        return true;
      } catch (error) {
        // The log still has every commit. As after SQLite's own checkpoints, the next write finds out what is wrong.
        if (codeOf(error).includes("SQLITE_")) return false;
        throw error;
      }
    });
    if (isMade) await yieldToLoop();
  }
}
