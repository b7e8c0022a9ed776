/** How many transactions there are, and how many need attention. */

import { refBound } from "../base/identifiers.js";
import { rowStatusesOf } from "../engine/queries/transactions.js";
import { STATUSES, type Status } from "../protocol/events.js";
import type { StoreConnection, TransactionFilter } from "../store/contract.js";
import { type BatchReader, NONE } from "../store/reader.js";

export interface CountNeeds {
  readonly connection: Pick<StoreConnection, "count">;
  readonly reader: Pick<BatchReader, "read">;
}

export interface CountFilter {
  readonly status?: Status;
  /** Only transactions that began at this time or later. */
  readonly from?: number;
  /** Only transactions that began before this time. */
  readonly to?: number;
}

export interface Health {
  /** The store's time. */
  readonly now: number;
  readonly counts: Record<Status, number>;
  /** How many of those that are `committing` wait for an event. */
  readonly waiting: number;
  /** Work that is due before this time is overdue: recovery should have taken it up by now. */
  readonly overdueBy: number;
  readonly overdue: number;
}

/** An expired hold blocks nobody, so it is never overdue. */
export const CAN_BE_OVERDUE: readonly Status[] = STATUSES.filter(
  (status) => status !== "prepared" && status !== "parked",
);

export function countTransactions(needs: CountNeeds, { status, from, to }: CountFilter = {}): Promise<number> {
  const boundAt = (time: number | undefined): string | undefined => (time === undefined ? undefined : refBound(time));
  return countWith(needs, [status], { after: boundAt(from), before: boundAt(to) });
}

/** Gives both at once, so that the waiting ones, which may be many, are counted only once. */
export async function countCommitting({ connection }: CountNeeds): Promise<{ committing: number; waiting: number }> {
  const [others, waiting] = await Promise.all([
    connection.count({ status: "committing" }),
    connection.count({ status: "waiting" }),
  ]);
  return { committing: others + waiting, waiting };
}

export function countOverdue(needs: CountNeeds, dueBy: number): Promise<number> {
  return countWith(needs, CAN_BE_OVERDUE, { dueBy });
}

async function countWith(
  { connection }: CountNeeds,
  statuses: readonly (Status | undefined)[],
  filter: TransactionFilter,
): Promise<number> {
  const counts = await Promise.all(
    statuses.flatMap(rowStatusesOf).map((status) => connection.count({ ...filter, status })),
  );
  return counts.reduce((a, b) => a + b);
}

export async function health(needs: CountNeeds, graceMs: number): Promise<Health> {
  const { now } = await needs.reader.read(NONE);
  const overdueBy = now - graceMs;
  const { committing, waiting } = await countCommitting(needs);
  const counts = await Promise.all(
    STATUSES.map(async (status) => [
      status,
      status === "committing" ? committing : await countTransactions(needs, { status }),
    ]),
  );
  return { now, counts: Object.fromEntries(counts), waiting, overdueBy, overdue: await countOverdue(needs, overdueBy) };
}
