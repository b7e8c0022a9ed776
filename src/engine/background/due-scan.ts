import type { Clock } from "../../base/clock.js";
import { nextTurn } from "../../base/slices.js";
import { isDue } from "../../protocol/holds.js";
import type { StoreConnection, StoredTransaction } from "../../store/contract.js";
import { type DueConnection, type DueEntry, listsDue } from "../../store/due.js";
import { journalLength, PageSize } from "../../store/page-size.js";
import type { BatchReader } from "../../store/reader.js";
import { NONE } from "../../store/reader.js";
import type { Lifecycle } from "../runtime/lifecycle.js";
import { type OrphanRange, OrphanRanges } from "./orphan-ranges.js";

export interface ScanNeeds {
  readonly clock: Clock;
  readonly connection: StoreConnection;
  readonly reader: Pick<BatchReader, "read">;
  readonly lifecycle: Pick<Lifecycle, "isOpen">;
}

export interface DueVisitor {
  /** False spares reading the transaction. */
  wants(ref: string): boolean;
  /** The scan goes on once this has answered. */
  visit(stored: StoredTransaction): Promise<"orphan" | "other">;
}

const INDEX_PAGE_SIZE = 256;
const FIRST_ROWS = 16;
const MOST_ROWS = 128;

/** One walk through the transactions of one status that are due. It ends early if the engine closes. */
export class DueScan {
  readonly #needs: ScanNeeds;
  readonly #status: string;
  readonly #now: number;
  readonly #visitor: DueVisitor;
  readonly #size = new PageSize(FIRST_ROWS, MOST_ROWS);
  /** A transaction that is worked on gets a later due time, where the scan could meet it again. */
  readonly #visited = new Set<string>();

  /** @param now A time that the store itself told. */
  constructor(needs: ScanNeeds, status: string, now: number, visitor: DueVisitor) {
    this.#needs = needs;
    this.#status = status;
    this.#now = now;
    this.#visitor = visitor;
  }

  /** Jumps over the given ranges of orphans, and returns those that the next scan may jump over. */
  async run(known: readonly OrphanRange[]): Promise<OrphanRange[]> {
    const { connection } = this.#needs;
    const orphans = new OrphanRanges(known, this.#now);
    await (listsDue(connection) ? this.#walkByTime(connection, orphans) : this.#walkByRef());
    return orphans.finish();
  }

  get #mayGoOn(): boolean {
    return this.#needs.lifecycle.isOpen();
  }

  async #walkByTime(connection: DueConnection, orphans: OrphanRanges): Promise<void> {
    for (let after: DueEntry | undefined; this.#mayGoOn; await nextTurn(this.#needs.clock)) {
      const page = await connection.due({ status: this.#status, dueBy: this.#now, after, limit: INDEX_PAGE_SIZE });
      const jumpAt = page.findIndex((entry) => orphans.around(entry));
      const jumpFrom = page[jumpAt];
      const range = jumpFrom && orphans.around(jumpFrom);
      await this.#visitEntries(range ? page.slice(0, jumpAt) : page, orphans);
      if (range) orphans.addRange(range);
      else if (page.length < INDEX_PAGE_SIZE) return;
      after = range?.last ?? page.at(-1);
    }
  }

  async #visitEntries(entries: readonly DueEntry[], orphans: OrphanRanges): Promise<void> {
    for (let start = 0; start < entries.length && this.#mayGoOn; ) {
      const some = entries.slice(start, start + this.#size.rows);
      start += some.length;
      const rows = await this.#readStillDue(some.map(({ ref }) => ref));
      for (const entry of some) {
        if (!this.#mayGoOn) return;
        const stored = rows.get(entry.ref);
        if (stored && (await this.#visitor.visit(stored)) === "orphan") orphans.addOrphan(entry);
        else {
          this.#visited.add(entry.ref);
          orphans.endRange();
        }
      }
    }
  }

  /** The index was read earlier, and any of these may have moved on since. */
  async #readStillDue(refs: readonly string[]): Promise<Map<string, StoredTransaction>> {
    const wanted = refs.filter((ref) => !this.#visited.has(ref) && this.#visitor.wants(ref));
    const due = new Map<string, StoredTransaction>();
    if (wanted.length === 0) return due;
    const rows = (await this.#needs.reader.read(NONE, wanted)).refs;
    this.#size.adapt(rows.map(journalLength));
    for (const row of rows) if (row?.status === this.#status && isDue(row, this.#now)) due.set(row.ref, row);
    return due;
  }

  /** For a store that offers only the contract. New work falls due anywhere among the refs, so nothing is jumped over. */
  async #walkByRef(): Promise<void> {
    const { connection, clock } = this.#needs;
    for (let after: string | undefined; this.#mayGoOn; await nextTurn(clock)) {
      const limit = this.#size.rows;
      const page = await connection.transactions({ status: this.#status, dueBy: this.#now, after, limit });
      this.#size.adapt(page.map(journalLength));
      for (const stored of page)
        if (this.#mayGoOn && this.#visitor.wants(stored.ref)) await this.#visitor.visit(stored);
      if (page.length < limit) return;
      after = page.at(-1)?.ref;
    }
  }
}
