/** Who holds a quantity's units. */

import { invalid, show } from "../base/checks.js";
import { cut } from "../engine/queries/paging.js";
import type { Page, Snapshot } from "../engine/queries/types.js";
import type { QuantityState } from "../model/quantity.js";
import type { Status } from "../protocol/events.js";
import { STATUSES } from "../protocol/events.js";
import { holdState } from "../protocol/holds.js";
import { holdRange, parseHold } from "../protocol/quantities.js";
import { Transaction } from "../protocol/transaction.js";
import type { EntityKey, StoredTransaction } from "../store/contract.js";
import { justAfter } from "../store/contract.js";
import type { Entries } from "../store/entry-client.js";
import { type BatchReader, NONE } from "../store/reader.js";
import type { EntityHead } from "./entities.js";

export interface QuantityNeeds {
  readonly entries: Pick<Entries, "scan">;
  readonly reader: Pick<BatchReader, "read">;
}

/** One transaction's share of a quantity's `held`. */
export interface FoundHold {
  readonly ref: string;
  readonly units: number;
  /** `expired`: its units go back at the next pass of recovery, or as soon as a buyer needs them. */
  readonly status: Status | "waiting" | "expired";
  /** Left out once it has been decided, or if it never expires. */
  readonly expiresAt: number | undefined;
  /** If its effect waits: the deadline of that, if it has one. */
  readonly deadline: number | undefined;
  /** The idempotency key of its request. */
  readonly key: string | undefined;
}

/** First the holds that expire, soonest first, and then the others, oldest first. */
export async function unitHolds(
  { entries, reader }: QuantityNeeds,
  quantity: EntityKey,
  limit: number,
  after?: string,
): Promise<Page<FoundHold>> {
  if (after !== undefined && !/^(\d{16}|never):\w+$/.test(after)) {
    throw invalid(`after must be the next of a page of holds, but is ${show(after)}.`);
  }
  const range = holdRange(quantity);
  const from = after === undefined ? range.from : justAfter(range.from + after);
  const scanned = await entries.scan({ ...range, from, limit: limit + 1 });
  const { items, next } = cut(scanned, limit, ({ key }) => key.slice(range.from.length));
  const holds = items.flatMap((entry) => parseHold(entry) ?? []);
  const { now, refs } = await reader.read(
    NONE,
    holds.map(({ ref }) => ref),
  );
  const found = holds.flatMap(({ ref, units }, i): FoundHold | [] => {
    const stored = refs[i];
    const state = holdState(stored, now);
    if (stored === undefined || state === "ended") return [];
    const status = state === "expired" ? state : (STATUSES.find((name) => name === stored.status) ?? "waiting");
    const expiresAt = stored.status === "prepared" ? (stored.dueAt ?? undefined) : undefined;
    return { ref, units, status, expiresAt, deadline: deadlineOf(stored), key: stored.key ?? undefined };
  });
  return { items: found, next };
}

/** Whether these listed items are of a quantity. Those have many holders, and so no `pending`. */
export async function areQuantities(
  admin: { entityHead(key: EntityKey): Promise<EntityHead | undefined> },
  entity: string,
  [first]: readonly Snapshot[],
): Promise<boolean> {
  return first !== undefined && (await admin.entityHead({ entity, id: first.id }))?.isQuantity === true;
}

/** For the state of a quantity. */
export function hasHeldUnits(state: unknown): boolean {
  return (state as QuantityState).held > 0;
}

/** A damaged journal must not hide the holds. */
function deadlineOf(stored: StoredTransaction): number | undefined {
  try {
    const until = stored.status === "waiting" ? Transaction.parse(stored).wait?.until : undefined;
    return until === Infinity ? undefined : until;
  } catch {
    return undefined;
  }
}
