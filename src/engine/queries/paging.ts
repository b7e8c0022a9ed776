import { checkInteger } from "../../base/checks.js";
import type { Clock } from "../../base/clock.js";
import { defined } from "../../base/invariant.js";
import type { StoreConnection } from "../../store/contract.js";
import { PageSize } from "../../store/page-size.js";
import type { BatchReader } from "../../store/reader.js";
import type { Page } from "./types.js";

/** What a read of entities or transactions needs. */
export interface QueryNeeds {
  readonly clock: Clock;
  readonly connection: Pick<StoreConnection, "entities" | "history" | "transactions">;
  readonly reader: Pick<BatchReader, "read" | "transaction">;
}

/** Enough for a page of the default size to take one read. */
const FIRST_READ_ROWS = 128;

/** A large page is read in pieces, with a turn of the event loop between them. This sizes the pieces. */
export function readSize(limit: number, mostRows = 1_000): PageSize {
  return new PageSize(Math.min(limit + 1, FIRST_READ_ROWS), mostRows);
}

export function limitOf(options: { readonly limit?: number | undefined } | undefined): number {
  return checkInteger("limit", options?.limit ?? 100, 1);
}

/** Makes a page from up to `limit + 1` rows. The extra one only shows that there is a next page. */
export function cut<Row>(rows: readonly Row[], limit: number, cursorOf: (row: Row) => string): Page<Row> {
  return {
    items: rows.slice(0, limit),
    next: rows.length > limit ? cursorOf(defined(rows[limit - 1], "a full page")) : undefined,
  };
}
