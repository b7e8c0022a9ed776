import { EarnestError, messageOf } from "../../src/store/contract.js";
import type { Loss } from "./file-watch.js";

function codeOf(error: unknown): string {
  return String((error as { code?: unknown } | undefined)?.code);
}

export function isBusy(error: unknown): boolean {
  return /^SQLITE_(BUSY|LOCKED|PROTOCOL)/.test(codeOf(error));
}

/** better-sqlite3 refuses to write while an iterator is open on the connection, and gives that error no code. */
export function isIterating(error: unknown): boolean {
  return error instanceof TypeError && error.message.includes("connection is busy");
}

export function readOnlyError(name: string, cause?: unknown): EarnestError {
  const message = `${name} is read-only. SQLite needs to write to the file and to its folder: check their permissions.`;
  return new EarnestError("store-read-only", message, { cause });
}

const SECOND_COPY = "a second copy of SQLite (node:sqlite, or another better-sqlite3)";
const HOW = `This happens when the process also opens the files with fs, or with ${SECOND_COPY}. For backups, use earnest backup.`;
const LOSSES: Record<Loss, string> = {
  file: "was deleted, renamed or replaced while it was open. Its newest commits may be in the -wal file at the old path. Stop every process that uses it, put the files in place, and start again.",
  log: `lost its -wal file, which was deleted or replaced while it was open. ${HOW}`,
  index: `lost its -shm file, which was deleted or replaced while it was open. ${HOW}`,
  locks: `lost its file locks, so another process could delete its -wal file. ${HOW}`,
};

export function lossError(name: string, loss: Loss, advice = ""): EarnestError {
  return new EarnestError("store-unavailable", `${name} ${LOSSES[loss]} ${advice}`.trimEnd());
}

export function unmergedLogError(name: string): EarnestError {
  const message = `${name} lost its -wal file, which was deleted or replaced while it held commits that the database lacks. Stop every process that uses it, and check the newest transactions against your providers' records.`;
  return new EarnestError("store-corrupt", message);
}

/** Something else in this process keeps the store from using its file safely. It is waited for, like a lock. */
export class Obstacle extends Error {
  constructor(kind: Loss | "copy") {
    super(
      kind === "copy"
        ? `is also open in this process through ${SECOND_COPY}, and two copies cannot see each other's locks. Close that connection.`
        : `${LOSSES[kind]} Close this process's other connections to it, so that Earnest can open it again.`,
    );
  }
}

/** Turns what the driver threw into an error that says what to do. */
export function explain(cause: unknown, name: string): EarnestError {
  if (cause instanceof EarnestError) return cause;
  const code = codeOf(cause);
  if (code.startsWith("SQLITE_READONLY")) return readOnlyError(name, cause);
  if (code === "SQLITE_FULL") {
    const message = `${name} cannot grow: the disk is full, or max_page_count is reached. Free some space and try again.`;
    return new EarnestError("store-full", message, { cause });
  }
  if (code === "SQLITE_NOTADB") {
    const message = `${name} is not a SQLite database, and was left as it is. Check the path.`;
    return new EarnestError("store-invalid", message, { cause });
  }
  if (code.startsWith("SQLITE_CORRUPT")) {
    return new EarnestError("store-corrupt", `${name} is damaged (${messageOf(cause)}). Restore a backup.`, { cause });
  }
  return new EarnestError("store-unavailable", `SQLite failed on ${name}: ${messageOf(cause)}.`, { cause });
}
