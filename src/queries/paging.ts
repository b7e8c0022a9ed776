import { checkInteger } from "../checks.js";
import { PageSize } from "../store/page-size.js";
import type { Page } from "./types.js";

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
  return { items: rows.slice(0, limit), next: rows.length > limit ? cursorOf(rows[limit - 1] as Row) : undefined };
}
