/**
 * A shortcut for recovery that the built-in stores offer beside the contract. It is not public, and nothing may
 * require it: `transactions` finds the same rows, but in order of ref, so that each page sorts everything that is due.
 */

import type { StoreConnection } from "./contract.js";

/** A transaction's place among those that have a due time. */
export interface DueEntry {
  readonly ref: string;
  readonly dueAt: number;
}

export interface DueQuery {
  readonly status: string;
  /** Only entries whose `dueAt` is at most this. */
  readonly dueBy: number;
  /** Only entries that come after this one. */
  readonly after?: DueEntry | undefined;
  /** A shorter page is the last. A page may be longer, to include every entry with its last `dueAt`. */
  readonly limit: number;
}

export interface DueConnection extends StoreConnection {
  /** Entries in order of `dueAt` and then ref, at a cost that depends on the page and not on the backlog. */
  due(query: DueQuery): Promise<DueEntry[]>;
}

export function listsDue(connection: StoreConnection): connection is DueConnection {
  return "due" in connection && typeof connection.due === "function";
}
