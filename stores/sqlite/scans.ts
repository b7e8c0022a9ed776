import { setImmediate as yieldToLoop } from "node:timers/promises";
import type { StoredTransaction, TransactionFilter, TransactionQuery } from "../../src/store/contract.js";
import type { DueEntry, DueQuery } from "../../src/store/due.js";
import { firstColumn, toTransaction } from "./rows.js";
import { IS_UNUSUAL } from "./schema.js";
import type { Session } from "./session.js";
import { type Statements, TRANSACTION_COLUMNS } from "./sql.js";

/** A search for rare text looks at this many transactions before it lets the event loop run. */
const SEARCH_STRIDE = 20_000;
const IN_RANGE = "ref > :after AND ref < :before";

interface Parameters extends TransactionFilter {
  readonly after: string;
  readonly before: string;
}

function withBounds<Filter extends TransactionFilter>(filter: Filter): Filter & Parameters {
  return { ...filter, after: filter.after ?? "", before: filter.before ?? "\u{10FFFF}" };
}

/** Finds and counts transactions. Each query names its index, so that no planner's guess turns it into a full scan. */
export class Scans {
  readonly #session: Session;
  readonly #sql: Statements;
  readonly #table: string;
  readonly #byRef: string;
  readonly #byStatus: string;
  readonly #duePage: string;

  constructor(session: Session, sql: Statements, p: string) {
    this.#session = session;
    this.#sql = sql;
    this.#table = `${p}transactions`;
    this.#byRef = `${p}transactions INDEXED BY ${p}refs WHERE ${IN_RANGE}`;
    this.#byStatus = `${p}transactions INDEXED BY ${p}statuses WHERE ${IS_UNUSUAL} AND ${IN_RANGE}`;
    this.#duePage = `SELECT ref, due_at FROM ${p}transactions INDEXED BY ${p}statuses
      WHERE ${IS_UNUSUAL} AND status = :status AND (due_at, ref) > (:dueAt, :ref) AND due_at <= :dueBy
      ORDER BY due_at, ref LIMIT :limit`;
  }

  async transactions(query: TransactionQuery): Promise<StoredTransaction[]> {
    let rest = withBounds(query);
    if (query.contains === undefined) return this.#session.read(() => this.#select(rest));

    const [near, far] = query.descending ? (["before", "after"] as const) : (["after", "before"] as const);
    const found: StoredTransaction[] = [];
    for (;;) {
      const edge = await this.#session.read(() => {
        const edge = this.#strideEnd(rest);
        // Bounds are exclusive, and "!" sorts below every character of a ref.
        const beyond = edge !== undefined && !query.descending ? `${edge}!` : edge;
        found.push(...this.#select({ ...rest, [far]: beyond ?? rest[far], limit: query.limit - found.length }));
        return edge;
      });
      if (edge === undefined || found.length >= query.limit) return found;
      rest = { ...rest, [near]: query.descending ? `${edge}!` : edge };
      await yieldToLoop();
    }
  }

  due({ status, dueBy, after = { ref: "", dueAt: Number.MIN_SAFE_INTEGER }, limit }: DueQuery): Promise<DueEntry[]> {
    return this.#session.read(() => {
      const parameters = { status, dueBy, limit, ref: after.ref, dueAt: after.dueAt };
      const rows = this.#session.statement(this.#duePage).all(parameters) as [string, number][];
      return rows.map(([ref, dueAt]) => ({ ref, dueAt }));
    });
  }

  count(filter: TransactionFilter): Promise<number> {
    return this.#session.read(() => {
      if (filter.status !== "committed" || filter.dueBy !== undefined) return this.#countOf(filter);
      // Subtracting reads only indexes, where counting directly would read every row.
      const others = this.#statuses().filter((status) => status !== "committed");
      const all = this.#countOf({ ...filter, status: undefined });
      return others.reduce((left, status) => left - this.#countOf({ ...filter, status }), all);
    });
  }

  #countOf(filter: TransactionFilter): number {
    const sum = this.#sources(filter).map((source) => `(SELECT count(*) FROM ${source})`);
    return firstColumn(this.#session.statement(`SELECT ${sum.join(" + ")}`).get(withBounds(filter))) as number;
  }

  /** The statuses in the status index, found by hopping from one to the next. */
  #statuses(): string[] {
    const next = this.#session.statement(
      `SELECT status FROM ${this.#byStatus} AND status > :status ORDER BY status LIMIT 1`,
    );
    const statuses: string[] = [];
    for (;;) {
      const status = firstColumn<string>(next.get(withBounds({ status: statuses.at(-1) ?? "" })));
      if (status === undefined) return statuses;
      statuses.push(status);
    }
  }

  /** Disjoint sets of rows that together match the filter. */
  #sources({ status, dueBy }: TransactionFilter): string[] {
    if (status === undefined) return [this.#byRef];
    const indexed = `${this.#byStatus} AND status = :status`;
    if (dueBy !== undefined) return [`${indexed} AND due_at <= :dueBy`];
    if (status === "committed") return [`${this.#byRef} AND status = :status`];
    // Rows without a time are in order of ref in the index, and may be millions. The others are few enough to sort.
    return [`${indexed} AND due_at IS NULL`, `${indexed} AND due_at > -1e18`];
  }

  #select(query: TransactionQuery & Parameters): StoredTransaction[] {
    const direction = query.descending ? "DESC" : "ASC";
    const search = query.contains === undefined ? "" : "AND instr(actions, :contains) > 0";
    // Where a backlog has to be sorted, sorting index entries is far cheaper than sorting rows with their journals.
    return this.#sources(query)
      .map((source) => `SELECT rowid FROM ${source} ${search} ORDER BY ref ${direction} LIMIT :limit`)
      .map((page) => `SELECT ${TRANSACTION_COLUMNS} FROM ${this.#table} WHERE rowid IN (${page})`)
      .flatMap((select) => this.#session.statement(select).all(query))
      .map((row) => toTransaction(row, this.#sql))
      .sort((a, b) => (a.ref < b.ref === !query.descending ? -1 : 1))
      .slice(0, query.limit);
  }

  #strideEnd(query: TransactionQuery & Parameters): string | undefined {
    const order = `ORDER BY ref ${query.descending ? "DESC" : "ASC"} LIMIT 1 OFFSET ${SEARCH_STRIDE}`;
    return firstColumn<string>(this.#session.statement(`SELECT ref FROM ${this.#byRef} ${order}`).get(query));
  }
}
