import type { PageOptions } from "../../admin/vocabulary.js";
import { defined } from "../../base/invariant.js";
import type { Page } from "../../index.js";
import { jsonLine } from "./json.js";
import { Table } from "./table.js";
import { flushed, isOutputClosed, print, tell } from "./terminal.js";
import type { Span } from "./text.js";
import { shellWord } from "./values.js";

const PAGE_SIZE = 200;

export interface ListingFlags {
  readonly json?: boolean;
  readonly limit: number;
  readonly all?: boolean;
  readonly after?: string;
}

export interface Listing<Item> {
  readonly headings: readonly string[];
  /** Said when there are no items. */
  readonly none: string;
  read(page: PageOptions): Promise<Page<Item>>;
  row(item: Item): Span[];
}

/** Prints a page at a time, so that `--all` needs no more memory for a million items than for a hundred. */
export async function printListing<Item extends object>(
  listing: Listing<Item>,
  flags: ListingFlags,
  signal: AbortSignal,
) {
  const table = new Table(listing.headings, { clipLast: true });
  const limit = flags.all ? Infinity : flags.limit;
  let after = flags.after;
  let count = 0;
  let lastLine = '{"items":[';
  do {
    signal.throwIfAborted();
    const { items, next } = await listing.read({ after, limit: Math.min(limit - count, PAGE_SIZE) });
    if (flags.json) {
      // A line waits for the next, which decides whether it ends in a comma.
      const lines = [lastLine, ...items.map(jsonLine)];
      lastLine = defined(lines.pop(), "a line that waits");
      print(lines.map((line, i) => (count + i === 0 ? line : `${line},`)));
    } else print(table.lines(items.map((item) => listing.row(item))));
    count += items.length;
    after = next;
    await flushed();
    if (isOutputClosed()) return;
  } while (after !== undefined && count < limit);

  if (flags.json) print([lastLine, after === undefined ? "]}" : `],"next":${JSON.stringify(after)}}`]);
  else if (count === 0) tell([listing.none]);
  else if (after !== undefined) tell([`There are more. Add --after ${shellWord(after)}, or --all.`]);
}
