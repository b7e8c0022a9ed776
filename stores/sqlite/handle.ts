import type { EarnestError } from "../../src/store/contract.js";
import { closeSpares } from "./descriptors.js";
import type { Database } from "./drivers/database.js";
import { lossError, Obstacle, unmergedLogError } from "./errors.js";
import { FileWatch, type Loss } from "./file-watch.js";
import type { Settings } from "./options.js";

/** Opens and configures another connection to a path. */
export type Reopen = (path: string) => Database;

const watched = new Set<Handle>();

function beforeExit(): void {
  // The driver closes whatever is open at exit, which is not safe for a connection that has lost its log.
  for (const handle of watched) handle.abandon();
}

/**
 * A database connection that is used only while its files are the ones that other processes see. One of our own is
 * replaced when it loses its log or its locks. A borrowed one cannot be, and fails from then on.
 */
export class Handle {
  /** Changes when the connection is replaced. */
  db: Database;
  readonly borrowed: boolean;
  readonly #settings: Settings;
  readonly #reopen: Reopen | undefined;
  #watch: FileWatch | undefined;
  /** Why `db` was given up. */
  #loss: Loss | undefined;
  #failure: EarnestError | undefined;
  /** True while a borrowed connection that was given up waits for its owner to close it. */
  #isShielded = false;

  /** Without `reopen`, the database is borrowed. */
  constructor(db: Database, settings: Settings, reopen?: Reopen) {
    this.db = db;
    this.#settings = settings;
    this.#reopen = reopen;
    this.borrowed = reopen === undefined;
  }

  /** A new connection would share the -shm and the locks of any in this process that have lost theirs. */
  static releaseUnsound(): void {
    for (const handle of watched) handle.#releaseIfUnsound();
  }

  /** Where the file is, whatever the working directory. `undefined` in memory, and until `watch`. */
  get path(): string | undefined {
    return this.#watch?.path;
  }

  /** Starts the checks, once the database is in WAL mode. */
  watch(): void {
    if (this.db.isInMemory) return;
    const watch = FileWatch.of(this.db);
    try {
      if (this.#settings.synchronous === "full" && !watch.inherited) watch.sync();
    } catch (error) {
      watch.close();
      throw error;
    }
    this.#watch = watch;
    this.#loss = undefined;
    if (watched.size === 0) process.on("exit", beforeExit);
    watched.add(this);
  }

  /** Call before each use of `db`. An `Obstacle` that it throws may go away. */
  prepare(): void {
    if (this.#failure) throw this.#failure;
    const watch = this.#watch;
    if (!watch) return;
    if (!this.#loss) {
      const loss = watch.check();
      if (!loss) return;
      if (loss === "locks" && watch.isOpenInAnotherCopy()) throw new Obstacle("copy");
      this.#release(watch, loss);
    }
    if (!watch.isInPlace()) this.#failure ??= lossError(this.#settings.name, "file");
    if (this.#failure) throw this.#failure;
    this.#replace(watch.path);
  }

  /** Call after each commit, before it is acknowledged. */
  confirm(): void {
    const loss = this.#watch?.check();
    if (loss) throw lossError(this.#settings.name, loss, "It happened during a write.");
  }

  close(): void {
    this.#releaseIfUnsound();
    this.#watch?.close();
    if (this.borrowed) this.db.release();
    else this.db.close();
    if (!this.#isShielded) this.#forget();
    closeSpares();
  }

  /** For the end of the process. */
  abandon(): void {
    this.#releaseIfUnsound();
    if (this.#isShielded) this.db.close();
  }

  #replace(path: string): void {
    Handle.releaseUnsound();
    const db = (this.#reopen as Reopen)(path);
    this.db = db;
    try {
      this.watch();
    } catch (error) {
      this.#closeShielded(path);
      throw error;
    }
    const watch = this.#watch as FileWatch;
    if (!watch.inherited) return;
    this.#release(watch, watch.inherited);
    throw new Obstacle(watch.inherited);
  }

  #releaseIfUnsound(): void {
    const watch = this.#watch;
    if (!watch || this.#loss || !this.db.isOpen) return;
    const loss = lossOf(watch);
    if (loss) this.#release(watch, loss);
  }

  #release(watch: FileWatch, loss: Loss): void {
    const { name } = this.#settings;
    if (loss === "file") this.#failure = lossError(name, loss);
    else if (loss === "log" && !this.#keepsCommits(watch)) this.#failure = unmergedLogError(name);
    else if (this.borrowed) this.#failure = lossError(name, loss, "Close the Database, and open it again.");
    this.#loss = loss;
    watch.close();

    // SQLite itself leaves the log alone when it closes a database that has moved.
    if (loss === "file") {
      if (!this.borrowed) this.db.close();
    } else if (!this.borrowed) this.#closeShielded(watch.path);
    else this.#shieldOwnersClose(watch.path);
  }

  /** Whether the database has all that was acknowledged from a deleted log. */
  #keepsCommits(watch: FileWatch): boolean {
    if (watch.inherited || this.#mergeLog(watch)) return true;
    // Then SQLite deleted the log, after merging it. What came later was written without locks, and never confirmed.
    return watch.hasLostLocks();
  }

  /** Copies a deleted log into the database if that is safe, and tells whether all of it is there. */
  #mergeLog(watch: FileWatch): boolean {
    // On top of anyone else's writes, our pages would corrupt the database.
    const mode = watch.isUntouched() ? "PASSIVE" : "NOOP";
    // An older SQLite takes NOOP for PASSIVE.
    if (this.borrowed && mode === "NOOP") return true;
    try {
      const [busy, frames, merged] = this.db.prepare(`PRAGMA main.wal_checkpoint(${mode})`).get() as number[];
      return busy === 0 && frames === merged;
    } catch {
      return false;
    }
  }

  #closeShielded(path: string): void {
    const reader = shield(this.db, path);
    this.db.close();
    reader?.close();
  }

  #shieldOwnersClose(path: string): void {
    const { db } = this;
    const { native } = db;
    const close = native.close.bind(native);
    this.#isShielded = true;
    native.close = (...options): unknown => {
      const reader = db.isOpen ? shield(db, path) : undefined;
      let result: unknown;
      try {
        db.release();
        result = close(...options);
      } finally {
        reader?.close();
      }
      this.#forget();
      return result;
    };
    // With node:sqlite, the end of a `using` block would not go through `close`.
    if (Symbol.dispose in native) Object.assign(native, { [Symbol.dispose]: () => db.close() });
  }

  #forget(): void {
    watched.delete(this);
    if (watched.size === 0) process.off("exit", beforeExit);
  }
}

/** For callers that must not throw. A path that cannot even be looked at no longer leads to the file. */
function lossOf(watch: FileWatch): Loss | undefined {
  try {
    return watch.check();
  } catch {
    return "file";
  }
}

/**
 * The last connection to close copies its log into the database, and deletes whatever log is at the path, which may by
 * now be another's. While this reader is open, `db` is not the last; and a reader does neither when it closes.
 */
function shield(db: Database, path: string): Database | undefined {
  let reader: Database | undefined;
  try {
    reader = db.openAnother(path, "read");
    reader.pragma("schema_version");
  } catch {
    // What it reads through an outdated -shm may be nonsense, but it has its lock by then.
  }
  return reader;
}
