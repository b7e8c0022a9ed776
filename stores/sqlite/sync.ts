import { closeSync, fsyncSync, openSync } from "node:fs";

/** Never give it a database or a -shm that is open: closing the descriptor would drop SQLite's locks. */
export function syncFile(path: string): void {
  // Windows flushes only a file that is open for writing.
  sync(openSync(path, "r+"));
}

/** Makes the names in a folder durable. */
export function syncFolder(path: string): void {
  try {
    sync(openSync(path, "r"));
  } catch (error) {
    // Windows and some file systems cannot sync a folder, and SQLite goes on without it too.
    const unsupported = ["EACCES", "EPERM", "EISDIR", "EINVAL", "ENOTSUP"];
    if (!unsupported.includes((error as NodeJS.ErrnoException).code ?? "")) throw error;
  }
}

function sync(fd: number): void {
  try {
    fsyncSync(fd);
  } finally {
    closeSync(fd);
  }
}
