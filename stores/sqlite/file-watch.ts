import type { BigIntStats } from "node:fs";
import { dirname } from "node:path";
import { descriptorsOf, isSameFile, LockProbe, statOf, syncDescriptor } from "./descriptors.js";
import type { Database } from "./drivers/database.js";
import { FolderWatch } from "./folder-watch.js";
import { syncFile, syncFolder } from "./sync.js";

/** What a connection has lost: the database file, its -wal, its -shm, or the locks that protect those two. */
export type Loss = "file" | "log" | "index" | "locks";

/** Where the two locks end that tell other processes "this database is in use". Both are fixed by SQLite's format. */
const FILE_LOCK_END = 0x4000_0000 + 511;
const INDEX_LOCK_END = 128;

/**
 * Tells whether a connection's files are still the ones at its path. SQLite does not look: it goes on committing to
 * a log that has been deleted.
 */
export class FileWatch {
  /** Absolute, and without symbolic links. */
  readonly path: string;
  /** Set if the connection was unsound from the start. It shares the -shm and the locks of older ones in the process. */
  readonly inherited: Loss | undefined;
  readonly #log: BigIntStats | undefined;
  readonly #index: BigIntStats | undefined;
  readonly #folder: FolderWatch;
  readonly #descriptor: number | undefined;
  readonly #locks: LockProbe[] = [];
  /** As it was at the last check that passed. */
  #file: BigIntStats | undefined;

  /** Watches a database in WAL mode. */
  static of(db: Database): FileWatch {
    // A read opens the log, and takes a fresh lock, which shows whether this system lets us see locks.
    db.exec("BEGIN");
    try {
      db.pragma("main.schema_version");
      const [[, , path]] = db.prepare("PRAGMA database_list").all() as [[number, string, string]];
      return new FileWatch(path, db.pragma("main.locking_mode") === "normal");
    } finally {
      if (db.inTransaction) db.exec("ROLLBACK");
    }
  }

  private constructor(path: string, hasIndex: boolean) {
    this.path = path;
    this.#folder = new FolderWatch(dirname(path));
    this.#file = statOf(path);
    this.#log = statOf(`${path}-wal`);
    this.#index = hasIndex ? statOf(`${path}-shm`) : undefined;
    const [files = [], logs = [], indexes = []] = descriptorsOf([this.#file, this.#log, this.#index]);
    const isListed = files.length + logs.length > 0;
    this.#descriptor = files[0];
    if (!this.#file || (isListed && files.length === 0)) this.inherited = "file";
    else if (!this.#log || (isListed && logs.length === 0)) this.inherited = "log";
    else if (hasIndex && (!this.#index || (isListed && indexes.length === 0))) this.inherited = "index";
    else if (indexes.length > 1 || !this.#findLocks(files, indexes)) this.inherited = "locks";
  }

  check(): Loss | undefined {
    // Locks first: whoever deletes a log after we have seen them held has also seen our last commit.
    const hasLostLocks = this.hasLostLocks();
    const file = statOf(this.path);
    if (!isSameFile(this.#file, file)) return "file";
    if (this.inherited) return this.inherited;
    const lost = this.#folder.check(this.#findLostCompanion);
    if (lost) return lost;
    if (hasLostLocks) return "locks";
    this.#file = file;
    return undefined;
  }

  /** False where the system does not show locks. */
  hasLostLocks(): boolean {
    return !this.#locks.every((lock) => lock.isHeld());
  }

  /** Whether the path still leads to the database that was opened. */
  isInPlace(): boolean {
    return isSameFile(this.#file, statOf(this.path));
  }

  /** Whether nobody has written to the database, or begun another log, since the last check that passed. */
  isUntouched(): boolean {
    return statOf(this.path)?.mtimeNs === this.#file?.mtimeNs && !statOf(`${this.path}-wal`)?.size;
  }

  /** One copy of SQLite opens a -shm once, however many connections it has. */
  isOpenInAnotherCopy(): boolean {
    const [indexes = []] = descriptorsOf([this.#index]);
    return indexes.length > 1;
  }

  /**
   * Makes durable all that the connection can see. The first connection to a file takes in every whole commit in the
   * log, including one whose writer died before syncing it. Later commits are synced before anyone can see them.
   */
  sync(): void {
    // SQLite has no locks on the log, so a descriptor of our own is harmless.
    syncFile(`${this.path}-wal`);
    // A backup that has just been put in place may not have reached the disk either.
    if (this.#descriptor !== undefined) syncDescriptor(this.#descriptor);
    syncFolder(dirname(this.path));
  }

  close(): void {
    for (const lock of this.#locks.splice(0)) lock.close();
  }

  readonly #findLostCompanion = (): Loss | undefined => {
    if (!isSameFile(this.#log, statOf(`${this.path}-wal`))) return "log";
    return this.#index && !isSameFile(this.#index, statOf(`${this.path}-shm`)) ? "index" : undefined;
  };

  /** False if the system shows locks, and one is missing. */
  #findLocks(files: readonly number[], indexes: readonly number[]): boolean {
    const any = LockProbe.find([...indexes, ...files]);
    if (!any) return true;
    any.close();
    const locks = [LockProbe.find(files, FILE_LOCK_END)];
    if (this.#index) locks.push(LockProbe.find(indexes, INDEX_LOCK_END));
    this.#locks.push(...locks.filter((lock) => lock !== undefined));
    return this.#locks.length === locks.length;
  }
}
