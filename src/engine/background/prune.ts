import { invalid } from "../../base/checks.js";
import type { Clock } from "../../base/clock.js";
import { refBound } from "../../base/identifiers.js";
import { defined } from "../../base/invariant.js";
import { nextTurn } from "../../base/slices.js";
import { ROW_STATUSES } from "../../protocol/events.js";
import { isSettled } from "../../protocol/holds.js";
import { Transaction } from "../../protocol/transaction.js";
import type { StoreConnection, StoredTransaction } from "../../store/contract.js";
import { journalLength, PAGE_LENGTH, PageSize, stateLength } from "../../store/page-size.js";
import type { BatchReader } from "../../store/reader.js";
import type { EngineEvents } from "../runtime/events.js";
import type { Lifecycle } from "../runtime/lifecycle.js";
import { closedError } from "../runtime/lifecycle.js";
import type { PruneOptions, PruneReport } from "./types.js";

/** One step is one durable write. It ends after looking at this many rows, or at a page's length of text. */
const STEP_ROWS = 250;
const MOST_PAGE_ROWS = 50;
const MOST_AHEAD_MS = 2 * 24 * 3_600_000;

export interface PruneNeeds {
  readonly clock: Clock;
  readonly connection: Pick<StoreConnection, "feed" | "transactions" | "prune">;
  readonly reader: Pick<BatchReader, "read">;
  readonly lifecycle: Pick<Lifecycle, "isOpen">;
  readonly events: EngineEvents;
  now(): number;
}

/** A row that a scan has looked at. */
interface Candidate<Id> {
  readonly id: Id;
  readonly isDoomed: boolean;
  /** How much text was read for it. */
  readonly length: number;
}

/** Transactions go first, so that a repeated request never finds its transaction without the states that it made. */
export async function prune(
  needs: PruneNeeds,
  before: number,
  onProgress: PruneOptions["onProgress"],
): Promise<PruneReport> {
  if (before !== Infinity && before > needs.now() + MOST_AHEAD_MS) {
    throw invalid(
      "before is days in the future, which would drop keys that are still in use. To prune everything, pass Infinity.",
    );
  }
  // Fixed first: what is committed from here on is left alone, along with its transaction's states.
  const { last } = await needs.connection.feed(0, 1);
  const report = { transactions: 0, revisions: 0 };
  const drop = async (refs: string[], positions: number[]): Promise<void> => {
    if (refs.length + positions.length > 0) await needs.connection.prune(refs, positions);
    report.transactions += refs.length;
    report.revisions += positions.length;
    onProgress?.({ ...report });
    await nextTurn(needs.clock);
    if (!needs.lifecycle.isOpen()) throw closedError();
  };
  for await (const refs of steps(settledBefore(needs, before))) await drop(refs, []);
  for await (const positions of steps(supersededBefore(needs, before, last))) await drop([], positions);
  return report;
}

async function* steps<Id>(pages: AsyncIterable<Candidate<Id>[]>): AsyncGenerator<Id[]> {
  let step = { doomed: [] as Id[], rows: 0, length: 0 };
  for await (const page of pages) {
    for (const { id, isDoomed, length } of page) {
      if (isDoomed) step.doomed.push(id);
      step.length += length;
      if (++step.rows < STEP_ROWS && step.length < PAGE_LENGTH) continue;
      yield step.doomed;
      step = { doomed: [], rows: 0, length: 0 };
    }
  }
  yield step.doomed;
}

async function* settledBefore(needs: PruneNeeds, time: number): AsyncGenerator<Candidate<string>[]> {
  const oldestUnsettled = await oldestUnsettledRef(needs);
  const isOld = (stored: StoredTransaction): boolean => {
    try {
      const { settledAt = Infinity, steps } = Transaction.parse(stored);
      // A key that was cancelled in advance must outlive the transactions that may yet schedule a follow-up under it.
      const isStillNeeded = steps.length === 0 && stored.key !== null && stored.ref > oldestUnsettled;
      return stored.dueAt === null && settledAt < time && !isStillNeeded;
    } catch (error) {
      needs.events.emit("error", error);
      return false;
    }
  };
  // Bounded by what is there now, so that a busy store cannot keep the scan going for ever.
  const [newest] = await needs.connection.transactions({ before: refBound(time), descending: true, limit: 1 });
  if (newest === undefined) return;
  const before = `${newest.ref}0`;
  const size = new PageSize(1, MOST_PAGE_ROWS);
  for (let after: string | undefined; ; ) {
    const page = await needs.connection.transactions({ after, before, limit: size.rows });
    yield page.map((row) => ({ id: row.ref, isDoomed: isOld(row), length: journalLength(row) }));
    if (page.length < size.rows) return;
    size.adapt(page.map(journalLength));
    after = page.at(-1)?.ref;
  }
}

/** Text that sorts after every ref, if there is none. */
async function oldestUnsettledRef({ connection }: PruneNeeds): Promise<string> {
  const statuses = ROW_STATUSES.filter((status) => !isSettled(status));
  const firsts = await Promise.all(statuses.map((status) => connection.transactions({ status, limit: 1 })));
  return firsts.flatMap((rows) => rows.map(({ ref }) => ref)).sort()[0] ?? "~";
}

/** Stops at the first young revision, even if a clock that jumped left older ones beyond it: no history gets a hole. */
async function* supersededBefore(needs: PruneNeeds, time: number, last: number): AsyncGenerator<Candidate<number>[]> {
  const size = new PageSize(1, MOST_PAGE_ROWS);
  for (let after = 0; ; ) {
    const { revisions } = await needs.connection.feed(after, size.rows);
    const end = revisions.findIndex(({ at, position }) => at >= time || position > last);
    const old = end < 0 ? revisions : revisions.slice(0, end);
    const { entities } = await needs.reader.read(old);
    const candidates = old.map((row, i) => ({
      id: row.position,
      isDoomed: row.revision < (entities[i]?.revision ?? -1),
      // A head comes with its entity's newest state, which may be far larger than the old one.
      length: stateLength(row) + stateLength(entities[i]),
    }));
    yield candidates;
    if (old.length < size.rows) return;
    size.adapt(candidates.map(({ length }) => length));
    after = defined(old.at(-1), "a full page").position;
  }
}
