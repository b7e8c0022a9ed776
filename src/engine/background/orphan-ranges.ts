import type { DueEntry } from "../../store/due.js";

/** Neighbours in order of due time, none of which this engine can finish. */
export interface OrphanRange {
  readonly first: DueEntry;
  readonly last: DueEntry;
  readonly count: number;
}

/** Fewer orphans than this cost little, so every pass looks at them. */
const LEAST_COUNT = 128;
/** A write can land after the due time that it carries, and so between entries that are younger than this. */
const LEAST_AGE_MS = 2_000;

function isBefore(a: DueEntry, b: DueEntry): boolean {
  return a.dueAt === b.dueAt ? a.ref < b.ref : a.dueAt < b.dueAt;
}

/**
 * Follows one scan through one status, and finds the ranges that the next scan can jump over. Anything else that is
 * due ends a range, so work that failed is never jumped over. A damaged record counts as an orphan here.
 */
export class OrphanRanges {
  readonly #known: readonly OrphanRange[];
  readonly #settledBy: number;
  readonly #found: OrphanRange[] = [];
  #nextKnown = 0;
  #open: OrphanRange | undefined;

  /** @param known What the scan before found. */
  constructor(known: readonly OrphanRange[], now: number) {
    this.#known = known;
    this.#settledBy = now - LEAST_AGE_MS;
  }

  /** The known range that an entry lies in. Entries must be asked about in order. */
  around(entry: DueEntry): OrphanRange | undefined {
    let range = this.#known[this.#nextKnown];
    while (range && isBefore(range.last, entry)) range = this.#known[++this.#nextKnown];
    return range && !isBefore(entry, range.first) ? range : undefined;
  }

  addOrphan(entry: DueEntry): void {
    if (entry.dueAt <= this.#settledBy) this.addRange({ first: entry, last: entry, count: 1 });
  }

  addRange(range: OrphanRange): void {
    const open = this.#open;
    this.#open = open ? { first: open.first, last: range.last, count: open.count + range.count } : range;
  }

  /** The scan has met something that is not an orphan. */
  endRange(): void {
    if (this.#open && this.#open.count >= LEAST_COUNT) this.#found.push(this.#open);
    this.#open = undefined;
  }

  finish(): OrphanRange[] {
    this.endRange();
    return this.#found;
  }
}
