/**
 * Checkpoints beside a busy writer. The log can start again only once all of it is in the database, which never happens
 * while commits keep coming. So the thread copies what is there, and writes then wait while it copies the rest.
 *
 * It never takes the write lock, which would fail the application's own connections to the file.
 */

import { codeOf } from "./errors.js";
import type { Session } from "./session.js";
import type { SideConnection } from "./side-connection.js";

/** A page that has changed many times is copied once, so a long log saves work. */
export const THREAD_PAGES = 16_000;
/** A thread costs memory, so it ends when it has had no work for this long. */
export const IDLE_MS = 30_000;
export const CHECKPOINT = "PRAGMA main.wal_checkpoint(PASSIVE)";

export class CheckpointThread {
  /** Writes must wait for this, while it is set. */
  pause: Promise<void> | undefined;
  readonly #session: Session;
  readonly #side: SideConnection;
  readonly #idle: NodeJS.Timeout;
  #isCopying = false;
  /** There is one try for each log. If another connection kept it from starting again, more would only cost pauses. */
  #hasTried = false;

  constructor(session: Session, side: SideConnection) {
    this.#session = session;
    this.#side = side;
    this.#idle = setTimeout(() => void this.#copy().then(() => this.close()), IDLE_MS).unref();
  }

  /** False after any failure too. */
  get isOpen(): boolean {
    return this.#side.isOpen;
  }

  /** Call after each commit, with the length of the log. */
  notice(pages: number): void {
    if (pages < THREAD_PAGES) this.#hasTried = false;
    else if (!this.#hasTried && !this.#isCopying) void this.#copyAll();
  }

  close(): void {
    clearTimeout(this.#idle);
    this.#side.close();
  }

  async #copyAll(): Promise<void> {
    this.#hasTried = this.#isCopying = true;
    this.#idle.refresh();
    await this.#copy();
    this.pause = this.#copy().then(() => {
      this.pause = undefined;
      this.#isCopying = false;
    });
  }

  async #copy(): Promise<void> {
    try {
      // Through the session, which first checks that the log is still the database's own.
      await this.#session.run(() => this.#side.run(CHECKPOINT));
    } catch (error) {
      // Only the last copy syncs. If that fails, the first one's pages may be lost, though SQLite counts them as copied.
      if (this.isOpen && codeOf(error).includes("SQLITE_")) this.#session.reopen();
      this.close();
    }
  }
}
