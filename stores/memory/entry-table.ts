import { compareText } from "../../src/store/contract.js";
import type { DueEntriesQuery, EntryQuery, EntryRange, EntryWrite, StoredEntry } from "../../src/store/entries.js";
import { SortedSet } from "./sorted-set.js";

type DuePlace = Pick<StoredEntry, "dueAt" | "key">;

function compareDue(a: DuePlace, b: DuePlace): number {
  return (a.dueAt ?? 0) - (b.dueAt ?? 0) || compareText(a.key, b.key);
}

/** The entries. A row is replaced and never changed, so readers are given the row itself. */
export class EntryRows {
  readonly #byKey = new Map<string, StoredEntry>();
  readonly #sorted = new SortedSet<StoredEntry>((a, b) => compareText(a.key, b.key));
  /** The rows that have a due time. */
  readonly #byDueTime = new SortedSet<StoredEntry>(compareDue);

  get size(): number {
    return this.#byKey.size;
  }

  get(key: string): StoredEntry | undefined {
    return this.#byKey.get(key);
  }

  accepts(changes: readonly EntryWrite[]): boolean {
    return changes.every(({ key, when }) => typeof when !== "number" || when === (this.get(key)?.tag ?? 0));
  }

  apply(changes: readonly EntryWrite[], tag: number, isKeyUsed: (key: string) => boolean): void {
    for (const { key, value, dueAt, when, unlessKeyUsed } of changes) {
      if (when === "if-new" && (this.#byKey.has(key) || (unlessKeyUsed !== undefined && isKeyUsed(unlessKeyUsed))))
        continue;
      if (value === null) this.#delete(key);
      else this.put({ key, tag, dueAt, value });
    }
  }

  put({ key, tag, dueAt, value }: StoredEntry): void {
    this.#delete(key);
    const row: StoredEntry = { key, tag, dueAt, value };
    this.#byKey.set(key, row);
    this.#sorted.add(row);
    if (dueAt !== null) this.#byDueTime.add(row);
  }

  scan(query: EntryQuery): StoredEntry[] {
    const found: StoredEntry[] = [];
    for (const row of this.#within(query, query.descending)) {
      if (found.length >= query.limit) break;
      found.push(row);
    }
    return found;
  }

  due({ dueBy, after, limit }: DueEntriesQuery): StoredEntry[] {
    const found: StoredEntry[] = [];
    for (const row of this.#byDueTime.from((other) => after === undefined || compareDue(other, after) > 0)) {
      if (found.length >= limit || row.dueAt === null || row.dueAt > dueBy) break;
      found.push(row);
    }
    return found;
  }

  count(range: EntryRange): number {
    let count = 0;
    for (const _ of this.#within(range)) count++;
    return count;
  }

  *#within({ from, to }: EntryRange, descending = false): Generator<StoredEntry> {
    const hasBegun = (row: StoredEntry): boolean => compareText(row.key, from) >= 0;
    const hasEnded = (row: StoredEntry): boolean => compareText(row.key, to) >= 0;
    for (const row of descending ? this.#sorted.before(hasEnded) : this.#sorted.from(hasBegun)) {
      if (descending ? !hasBegun(row) : hasEnded(row)) return;
      yield row;
    }
  }

  #delete(key: string): void {
    const row = this.#byKey.get(key);
    if (!row) return;
    this.#byKey.delete(key);
    this.#sorted.delete(row);
    if (row.dueAt !== null) this.#byDueTime.delete(row);
  }
}
