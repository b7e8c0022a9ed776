import type { StoredTransaction } from "./contract.js";

/** How much text one page should hold, in characters. */
export const PAGE_LENGTH = 4_000_000;

/**
 * How many rows to ask a store for next. A store counts only rows, and a row's size is known only once it has been
 * read, so each page is sized by the one before: it doubles while rows are small, and shrinks at once when they are not.
 */
export class PageSize {
  #rows: number;
  readonly #mostRows: number;

  /** @param mostRows What bounds a page when large rows follow small ones. */
  constructor(firstRows: number, mostRows: number) {
    this.#rows = firstRows;
    this.#mostRows = mostRows;
  }

  get rows(): number {
    return this.#rows;
  }

  /** Takes the lengths of the rows that were just read. */
  adapt(lengths: readonly number[]): void {
    const longest = lengths.reduce((a, b) => Math.max(a, b), 1);
    this.#rows = Math.min(this.#rows * 2, this.#mostRows, Math.ceil(PAGE_LENGTH / longest));
  }
}

export function stateLength(row: { readonly state: string | null } | undefined): number {
  return row?.state?.length ?? 0;
}

export function journalLength(row: StoredTransaction | undefined): number {
  return row?.parts.reduce((sum, part) => sum + part.length, row.journal.length) ?? 0;
}
