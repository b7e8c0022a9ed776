/**
 * Looks at the files that SQLite has open without opening them. POSIX drops all of a process's locks on a file when
 * any of its descriptors is closed, so nothing here may open the database or its -shm.
 */

import { type BigIntStats, closeSync, fstatSync, openSync, readdirSync, readSync, statSync } from "node:fs";

export function statOf(path: string): BigIntStats | undefined {
  return statSync(path, { bigint: true, throwIfNoEntry: false });
}

export function isSameFile(a: BigIntStats | undefined, b: BigIntStats | undefined): boolean {
  return a !== undefined && a.ino === b?.ino && a.dev === b.dev;
}

/** This process's descriptors of each file. All are empty where the system does not list descriptors. */
export function descriptorsOf(files: readonly (BigIntStats | undefined)[]): number[][] {
  const folder = process.platform === "linux" ? "/proc/self/fd" : "/dev/fd";
  const open = (unlessRefused(() => readdirSync(folder)) ?? [])
    .map(Number)
    .map((fd) => ({ fd, stats: unlessRefused(() => fstatSync(fd, { bigint: true })) }));
  return files.map((file) => open.filter(({ stats }) => isSameFile(file, stats)).map(({ fd }) => fd));
}

/** A sandbox may hide the list, and another thread may close a descriptor that was on it. */
function unlessRefused<Result>(look: () => Result): Result | undefined {
  try {
    return look();
  } catch (error) {
    // Running out of descriptors passes, and must not turn the checks off for good.
    if (["EMFILE", "ENFILE"].includes((error as NodeJS.ErrnoException).code ?? "")) throw error;
    return undefined;
  }
}

const page = Buffer.alloc(4_096);

/** Tells whether a lock is still held. Only Linux shows that. */
export class LockProbe {
  readonly #info: number;
  readonly #text: string;

  private constructor(info: number, text: string) {
    this.#info = info;
    this.#text = text;
  }

  /** Finds a lock taken through one of the descriptors: the one that ends at `lastByte`, or else any. */
  static find(descriptors: readonly number[], lastByte?: number): LockProbe | undefined {
    for (const fd of descriptors) {
      const info = unlessRefused(() => openSync(`/proc/self/fdinfo/${fd}`, "r"));
      if (info === undefined) continue;
      const probe = new LockProbe(info, lastByte === undefined ? "\nlock:" : ` ${lastByte}\n`);
      if (probe.isHeld()) return probe;
      probe.close();
    }
    return undefined;
  }

  isHeld(): boolean {
    const length = unlessRefused(() => readSync(this.#info, page, 0, page.length, 0)) ?? 0;
    return page.toString("latin1", 0, length).includes(this.#text);
  }

  close(): void {
    closeSync(this.#info);
  }
}
