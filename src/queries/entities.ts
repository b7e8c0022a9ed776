/** Reads of entities: one, a page of them, or the history of one. None waits for a holder. */

import { checkInteger, checkName, invalid, show } from "../checks.js";
import type { Core } from "../engine/core.js";
import { hasExpired } from "../engine/holds.js";
import { EarnestError } from "../errors.js";
import type { Shape } from "../model/operation.js";
import { readState } from "../model/states.js";
import { type StepState, Transaction } from "../protocol/transaction.js";
import { nextTurn } from "../slices.js";
import { compareText, type EntityKey, type StoredEntity, type StoredRevision } from "../store/contract.js";
import { journalLength, stateLength } from "../store/page-size.js";
import { NONE } from "../store/reader.js";
import { decode } from "../values/decode.js";
import { limitOf, readSize } from "./paging.js";
import { traceOf } from "./transactions.js";
import type { HistoryItem, HistoryOptions, ListOptions, Page, Pending, Snapshot } from "./types.js";

/** Tools that lack the application's code pass a name, and get states as they were stored. */
export type Subject = Shape | string;
type Row = EntityKey & StoredEntity;

function nameOf(subject: Subject): string {
  return typeof subject === "string" ? subject : subject.name;
}

function shapeOf(subject: Subject): Shape | undefined {
  return typeof subject === "string" ? undefined : subject;
}

export async function get(core: Core, subject: Subject, id: string, revision?: number): Promise<Snapshot | undefined> {
  const key = { entity: nameOf(subject), id: checkName("An id", id) };
  if (revision !== undefined) {
    const [past] = await core.connection.history(key, revision, revision);
    if (past === undefined || past.state === null) return undefined;
    return { id, revision, state: await readState(shapeOf(subject), past), pending: undefined };
  }
  const [stored] = (await core.reader.read([key])).entities;
  if (stored === undefined || stored.state === null) return undefined;
  return (await snapshots(core, subject, [{ ...key, ...stored }]))[0];
}

export async function list(core: Core, subject: Subject, options: ListOptions = {}): Promise<Page<Snapshot>> {
  const entity = nameOf(subject);
  const limit = limitOf(options);
  const prefix = options.prefix === undefined || options.prefix === "" ? "" : checkName("prefix", options.prefix);
  // No id holds NUL, so this is the first one that could follow.
  const following = (id: string): string => `${id}\x01`;
  let from = options.after === undefined ? prefix : following(checkName("after", options.after));
  if (compareText(from, prefix) < 0) from = prefix;

  const items: Snapshot[] = [];
  for (const size = readSize(limit); ; await nextTurn(core.clock)) {
    const scanned = await core.connection.entities({ entity, id: from }, size.rows);
    const inRange = scanned.filter((row) => row.entity === entity && row.id.startsWith(prefix));
    const live = inRange.filter((row) => row.state !== null);
    const room = limit - items.length;
    items.push(...(await snapshots(core, subject, live.slice(0, room))));
    if (live.length > room) return { items, next: items.at(-1)?.id };
    if (inRange.length < size.rows) return { items, next: undefined };
    from = following((inRange.at(-1) as Row).id);
    size.adapt(scanned.map(stateLength));
  }
}

async function snapshots(core: Core, subject: Subject, rows: readonly Row[]): Promise<Snapshot[]> {
  const holders = await readTransactions(
    core,
    rows.map(({ holder }) => holder),
  );
  return Promise.all(
    rows.map(async (row) => {
      const holder = holders.get(row.holder);
      const pending = holder && !holder.expired ? pendingOf(holder.transaction, row) : undefined;
      return { id: row.id, revision: row.revision, state: await readState(shapeOf(subject), row), pending };
    }),
  );
}

/** The holder is read after the entity, and may have settled in between. The answer is then true of a moment between. */
function pendingOf(transaction: Transaction, key: EntityKey): Pending | undefined {
  if (transaction.status === "aborted") return undefined;
  const status = transaction.status === "committed" ? transaction.earlierStatus : transaction.status;
  const steps = stepsOn(transaction, key);
  const { record, plan } = steps.find((step) => step.record.kind === "action") ?? (steps[0] as StepState);
  const expiresAt = (status === "prepared" && transaction.begun.expiresAt) || Infinity;
  return { ref: transaction.ref, action: record.action, plan: decode(plan), status, expiresAt };
}

export async function history(
  core: Core,
  subject: Subject,
  id: string,
  options: HistoryOptions = {},
): Promise<Page<HistoryItem>> {
  const key = { entity: nameOf(subject), id: checkName("An id", id) };
  const limit = limitOf(options);
  const first = options.after === undefined ? await oldestRevision(core, key) : revisionCursor(options.after) + 1;
  const [newest] = (await core.reader.read([key])).entities;
  const newestRevision = newest?.revision ?? -1;
  const last = Math.min(first + limit - 1, newestRevision);

  const items: HistoryItem[] = [];
  const size = readSize(limit);
  for (let from = first; from <= last; ) {
    if (from > first) await nextTurn(core.clock);
    const to = Math.min(from + size.rows - 1, last);
    const rows = await core.connection.history(key, from, to);
    if (rows[0]?.revision !== from) {
      const mayStartAgain = options.after === undefined && (await oldestRevision(core, key)) > first;
      if (mayStartAgain) return history(core, subject, id, options);
      throw new EarnestError(
        "pruned",
        `Revision ${from} of ${key.entity} ${show(id)} has been pruned. Start again without after.`,
      );
    }
    const transactions = await readTransactions(
      core,
      rows.map(({ ref }) => ref),
    );
    const read = rows.map((row) => historyItem(subject, row, transactions.get(row.ref)?.transaction));
    items.push(...(await Promise.all(read)));
    size.adapt(rows.map((row) => stateLength(row) + (transactions.get(row.ref)?.length ?? 0)));
    from = to + 1;
  }
  return { items, next: last < newestRevision ? String(last) : undefined };
}

async function historyItem(
  subject: Subject,
  row: StoredRevision,
  transaction: Transaction | undefined,
): Promise<HistoryItem> {
  const changes = transaction ? stepsOn(transaction, row).filter(({ record }) => record.kind !== "check") : [];
  const last = changes.at(-1);
  return {
    revision: row.revision,
    state: await readState(shapeOf(subject), row),
    ref: row.ref,
    at: row.at,
    ...(last && { ...traceOf(last), meta: decode(transaction?.begun.meta) }),
    steps: changes.map(traceOf),
  };
}

/** Pruning removes an entity's revisions oldest first, so bisection finds where they start. */
async function oldestRevision(core: Core, key: EntityKey): Promise<number> {
  const isKept = async (revision: number): Promise<boolean> =>
    (await core.connection.history(key, revision, revision)).length > 0;
  if (await isKept(0)) return 0;
  let low = 0;
  let high = (await core.reader.read([key])).entities[0]?.revision ?? 0;
  while (low < high) {
    const middle = Math.floor((low + high) / 2);
    if (await isKept(middle)) high = middle;
    else low = middle + 1;
  }
  return low;
}

function revisionCursor(after: string | number): number {
  if (typeof after !== "string") return checkInteger("after", after, -1);
  if (/^\d{1,15}$/.test(after)) return Number(after);
  throw invalid(`after must be a revision or the next of a page of history, but is ${show(after)}.`);
}

function stepsOn({ steps }: Transaction, { entity, id }: EntityKey): StepState[] {
  return steps.filter(({ slot }) => slot.id === id && slot.entity === entity);
}

async function readTransactions(
  core: Core,
  refs: readonly (string | null)[],
): Promise<Map<string | null, { transaction: Transaction; expired: boolean; length: number }>> {
  const wanted = [...new Set(refs)].filter((ref) => ref !== null);
  if (wanted.length === 0) return new Map();
  const read = await core.reader.read(NONE, wanted);
  const found = read.refs.filter((stored) => stored !== undefined);
  return new Map(
    found.map((stored) => [
      stored.ref,
      { transaction: Transaction.parse(stored), expired: hasExpired(stored, read.now), length: journalLength(stored) },
    ]),
  );
}
