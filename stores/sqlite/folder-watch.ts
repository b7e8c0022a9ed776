import type { BigIntStats } from "node:fs";
import { isSameFile, statOf } from "./descriptors.js";

/** Two changes that are closer than this can get the same time. The coarsest file systems count in steps of 2 s. */
export const SETTLE_MS = 2_100;

/**
 * Saves looking at a folder's files while none can have been deleted or replaced, which would change the folder's own time.
 * Once a file has been looked at, Linux gives its next write an exact time, and the next sync must store that too.
 */
export class FolderWatch {
  /** `undefined` where a folder's time is not relied on. */
  readonly #path: string | undefined;
  #seen: BigIntStats | undefined;
  #seenSince = 0;
  /** Whether the files passed when `seen` was old enough for any later change to differ from it. */
  #isSettled = false;

  constructor(path: string) {
    this.#path = process.platform === "linux" ? path : undefined;
  }

  /** Answers as `findFault` does, but calls it only if the folder may have changed since it last found none. */
  check<Fault>(findFault: () => Fault | undefined): Fault | undefined {
    const startedAt = performance.now();
    const folder = this.#path === undefined ? undefined : statOf(this.#path);
    if (!isSameFile(folder, this.#seen) || folder?.ctimeNs !== this.#seen?.ctimeNs) {
      this.#seen = folder;
      this.#seenSince = performance.now();
      this.#isSettled = false;
    }
    if (this.#isSettled) return undefined;
    const fault = findFault();
    this.#isSettled = fault === undefined && startedAt - this.#seenSince >= SETTLE_MS;
    return fault;
  }
}
