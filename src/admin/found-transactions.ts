/** Finds the transactions that a person asks about, or that need one. */

import { detailsOf } from "../engine/queries/details.js";
import { cut } from "../engine/queries/paging.js";
import { transactionsWith } from "../engine/queries/transactions.js";
import type { Page, TransactionDetails } from "../engine/queries/types.js";
import type { Registry } from "../model/registry.js";
import { readState } from "../model/states.js";
import type { RowStatus } from "../protocol/events.js";
import { Transaction } from "../protocol/transaction.js";
import type { StoreConnection, StoredTransaction, TransactionQuery } from "../store/contract.js";
import { type BatchReader, NONE } from "../store/reader.js";
import { CAN_BE_OVERDUE } from "./counts.js";

export interface FindNeeds {
  readonly connection: Pick<StoreConnection, "transactions">;
  readonly reader: Pick<BatchReader, "read">;
  readonly registry: Pick<Registry, "shape">;
}

/** A transaction's ref or its idempotency key. */
export interface TransactionTarget {
  readonly ref?: string | undefined;
  readonly key?: string | undefined;
}

/** A transaction as it was when it was found. It is decoded on demand, so one damaged record cannot hide others. */
export interface FoundTransaction {
  readonly ref: string;
  readonly status: string;
  /** Its step waits, and no `resume` is running or being retried. */
  readonly isAsleep: boolean;
  /** Throws if the record is damaged. */
  details(): TransactionDetails;
  /** What its parked effect was given, or `undefined` if no effect is parked. */
  parkedInput(): Promise<EffectInput | undefined>;
}

export interface EffectInput {
  readonly state: unknown;
  /** The version of that state's shape. */
  readonly version: number;
  /** The version that a state given in a verdict will be stored as, without being migrated. */
  readonly nextVersion: number;
}

export async function findTransaction(
  needs: FindNeeds,
  { ref, key }: TransactionTarget,
): Promise<FoundTransaction | undefined> {
  const { refs, keys } = await needs.reader.read(NONE, ref ? [ref] : NONE, key ? [key] : NONE);
  const stored = refs[0] ?? keys[0];
  return stored && found(needs, stored);
}

export function oldestParked(needs: FindNeeds, limit: number): Promise<Page<FoundTransaction>> {
  return oldest(needs, ["parked"], { limit });
}

export function oldestWaiting(
  needs: FindNeeds,
  limit: number,
  after: string | undefined,
): Promise<Page<FoundTransaction>> {
  return oldest(needs, ["waiting"], { after, limit });
}

export function oldestOverdue(
  needs: FindNeeds,
  dueBy: number,
  limit: number,
  after: string | undefined,
): Promise<Page<FoundTransaction>> {
  return oldest(needs, CAN_BE_OVERDUE, { dueBy, after, limit });
}

async function oldest(
  needs: FindNeeds,
  statuses: readonly RowStatus[],
  { limit, ...filter }: Pick<TransactionQuery, "dueBy" | "after" | "limit">,
): Promise<Page<FoundTransaction>> {
  const rows = await transactionsWith(needs.connection, statuses, { ...filter, limit: limit + 1 });
  const transactions = rows.map((stored) => found(needs, stored));
  return cut(transactions, limit, ({ ref }) => ref);
}

function found(needs: FindNeeds, stored: StoredTransaction): FoundTransaction {
  const isAsleep = stored.status === "waiting";
  return {
    ref: stored.ref,
    status: isAsleep ? "committing" : stored.status,
    isAsleep,
    details: () => detailsOf(stored),
    parkedInput: () => parkedInput(needs, stored),
  };
}

/** Earlier steps may have changed the entity, so a verdict that started from its stored state would lose their work. */
async function parkedInput(needs: FindNeeds, stored: StoredTransaction): Promise<EffectInput | undefined> {
  const { status, earlierStatus, current } = Transaction.parse(stored);
  if (status !== "parked" || earlierStatus === "undoing" || current === undefined) return undefined;
  const { slot, record } = current;
  const contents = slot.working ?? (await needs.reader.read([slot])).entities[0];
  if (contents === undefined) return undefined;
  const shape = needs.registry.shape(slot.entity);
  return {
    state: await readState(shape, contents),
    version: (shape ?? contents).version,
    nextVersion: shape?.version ?? Math.max(record.version, slot.working?.version ?? 0),
  };
}
