/** Reads of transactions. */

import { decodeTime } from "ulid";
import { checkName, checkTime, invalid, show } from "../../base/checks.js";
import { parseRef, refBound } from "../../base/identifiers.js";
import { forEachInSlices, nextTurn } from "../../base/slices.js";
import { decode } from "../../base/values/decode.js";
import { commitKey } from "../../model/contexts.js";
import { STATUSES, type Status, VALUE_FIELDS } from "../../protocol/events.js";
import { type StepState, Transaction } from "../../protocol/transaction.js";
import type { StoreConnection, StoredTransaction, TransactionQuery } from "../../store/contract.js";
import { journalLength } from "../../store/page-size.js";
import type { QueryNeeds } from "./paging.js";
import { limitOf, readSize } from "./paging.js";
import type { Page, StepDetails, TimelineEvent, Trace, TransactionDetails, TransactionsOptions } from "./types.js";

/** A store sorts all of a status's due rows for each read, so a backlog is best read in few. */
const MOST_READ_ROWS = 4_000;

export async function inspect(needs: QueryNeeds, text: string): Promise<TransactionDetails | undefined> {
  const ref = parseRef(text);
  const stored = ref && (await needs.reader.transaction(ref)).stored;
  return stored ? detailsOf(stored) : undefined;
}

export async function transactions(
  needs: QueryNeeds,
  options: TransactionsOptions = {},
): Promise<Page<TransactionDetails>> {
  const query = queryOf(options);
  const statuses = statusesOf(options);
  const items: TransactionDetails[] = [];
  const size = readSize(query.limit, MOST_READ_ROWS);
  for (let rest = query; ; await nextTurn(needs.clock)) {
    // One row more than the page has room for shows that there is a next page.
    const room = query.limit - items.length;
    const limit = Math.min(size.rows, room + 1);
    const rows = await transactionsWith(needs.connection, statuses, { ...rest, limit });
    await forEachInSlices(needs.clock, rows.slice(0, room), (row) => items.push(detailsOf(row)));
    const last = items.at(-1)?.ref;
    if (rows.length > room) return { items, next: last };
    if (rows.length < limit) return { items, next: undefined };
    rest = query.descending ? { ...rest, before: last } : { ...rest, after: last };
    size.adapt(rows.map(journalLength));
  }
}

/** The first rows that have any of the statuses, in the query's order. */
export async function transactionsWith(
  connection: Pick<StoreConnection, "transactions">,
  statuses: readonly (Status | undefined)[],
  query: TransactionQuery,
): Promise<StoredTransaction[]> {
  const pages = await Promise.all(statuses.map((status) => connection.transactions({ ...query, status })));
  // One that moves on between two queries is in both.
  const rows = [...new Map(pages.flat().map((row) => [row.ref, row])).values()];
  return rows.sort((a, b) => (a.ref < b.ref === !query.descending ? -1 : 1)).slice(0, query.limit);
}

function statusesOf({ status }: TransactionsOptions): (Status | undefined)[] {
  if (status === undefined) return [undefined];
  const statuses = [status].flat();
  const unknown = statuses.findIndex((name) => !STATUSES.includes(name));
  if (unknown < 0) return statuses;
  throw invalid(`status must be one of ${STATUSES.join(", ")}, but is ${show(statuses[unknown])}.`);
}

function queryOf(options: TransactionsOptions): TransactionQuery {
  const { order = "oldest", from, to } = options;
  if (order !== "oldest" && order !== "newest")
    throw invalid(`order must be "oldest" or "newest", but is ${show(order)}.`);
  const descending = order === "newest";
  let after = from === undefined ? undefined : refBound(checkTime("from", from));
  let before = to === undefined ? undefined : refBound(checkTime("to", to));
  if (options.after !== undefined) {
    const cursor = parseRef(options.after);
    if (cursor === undefined)
      throw invalid(`after must be the next of a page of transactions, but is ${show(options.after)}.`);
    if (descending) before = before !== undefined && before < cursor ? before : cursor;
    else after = after !== undefined && after > cursor ? after : cursor;
  }
  return { after, before, descending, contains: labelFragment(options), limit: limitOf(options) };
}

/** A row's `actions` is JSON such as `[["checkout","pay"]]`, in which a quote inside a name is escaped. */
function labelFragment({ entity, action }: TransactionsOptions): string | undefined {
  const quoted = (what: string, named: string | { readonly name: string }): string =>
    JSON.stringify(checkName(what, typeof named === "string" ? named : (named?.name ?? named)));
  const owner = entity ?? (typeof action === "object" ? action?.entity : undefined);
  if (owner === undefined && action === undefined) return undefined;
  return `${owner === undefined ? "" : `[${quoted("entity", owner)}`},${action === undefined ? '"' : `${quoted("action", action)}]`}`;
}

export function traceOf({ record, plan, result }: StepState): Trace {
  return { action: record.action, args: decode(record.args), plan: decode(plan), result: decode(result) };
}

export function detailsOf(stored: StoredTransaction): TransactionDetails {
  const transaction = Transaction.parse(stored);
  const { ref, status, earlierStatus, steps, settled, unfinished } = transaction;
  const current = settled || status === "prepared" ? undefined : transaction.current;
  const undoing = (status === "parked" ? earlierStatus : status) === "undoing";
  return {
    ref,
    status,
    key: stored.key ?? undefined,
    meta: decode(transaction.begun.meta),
    createdAt: decodeTime(ref),
    settledAt: transaction.settledAt,
    dueAt: stored.dueAt ?? undefined,
    attempts: steps.reduce((sum, step) => sum + step.attempts + step.undoAttempts, 0),
    error: transaction.error,
    current: current && { step: current.index, phase: undoing ? "undo" : "commit" },
    steps: steps.map((step) => stepDetails(transaction, step)),
    resources: (transaction.begun.resources ?? []).map((name) => ({
      name,
      ended: !unfinished?.has(name),
      error: unfinished?.get(name),
    })),
    timeline: timelineOf(transaction),
  };
}

function stepDetails({ ref, status }: Transaction, step: StepState): StepDetails {
  const { entity, id, kind, base } = step.record;
  // A step without an effect is computed early, but has happened only once the transaction has committed.
  const isOnlyComputed = kind !== "action" && step.progress === "done" && status !== "committed";
  return {
    entity,
    id,
    kind,
    ...traceOf(step),
    status: isOnlyComputed ? "prepared" : step.progress,
    baseRevision: base,
    attempts: step.attempts,
    undoAttempts: step.undoAttempts,
    idempotencyKey: kind === "action" ? commitKey(ref, step.index) : undefined,
  };
}

function timelineOf({ events }: Transaction): TimelineEvent[] {
  return events.flatMap((event) => {
    if (event.type === "staged") return [];
    if (event.type === "begun") return { type: event.type, at: event.at };
    const fields = Object.entries(event).map(([name, value]) => [
      name,
      VALUE_FIELDS.has(name) ? decode(value as string) : value,
    ]);
    // Programs switch on the timeline's types, so that list cannot grow.
    return { ...Object.fromEntries(fields), type: event.type === "answered" ? "parked" : event.type } as TimelineEvent;
  });
}
