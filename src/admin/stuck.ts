/** Reads of what is parked or overdue. */

import type { EngineParts } from "../api/wiring.js";
import { cut } from "../engine/queries/paging.js";
import { transactionsWith } from "../engine/queries/transactions.js";
import type { Page } from "../engine/queries/types.js";
import { readState } from "../model/states.js";
import type { Status } from "../protocol/events.js";
import { Transaction } from "../protocol/transaction.js";
import type { StoredTransaction, TransactionQuery } from "../store/contract.js";

/** As stored, so that the caller can keep one damaged record from hiding the others. */
export async function oldest(
  { connection }: EngineParts,
  statuses: readonly Status[],
  { limit, ...filter }: Pick<TransactionQuery, "dueBy" | "after" | "limit">,
): Promise<Page<StoredTransaction>> {
  const rows = await transactionsWith(connection, statuses, { ...filter, limit: limit + 1 });
  return cut(rows, limit, ({ ref }) => ref);
}

export interface EffectInput {
  readonly state: unknown;
  /** The version of that state's shape. */
  readonly version: number;
  /** The version that a state given in a verdict will be stored as, without being migrated. */
  readonly nextVersion: number;
}

/**
 * The state that a parked effect was given, or `undefined` if no effect is parked. Earlier steps of the group may have
 * changed the entity, so a verdict that started from its stored state would lose their work.
 */
export async function parkedInput(core: EngineParts, stored: StoredTransaction): Promise<EffectInput | undefined> {
  const { status, earlierStatus, current } = Transaction.parse(stored);
  if (status !== "parked" || earlierStatus === "undoing" || current === undefined) return undefined;
  const { slot, record } = current;
  const contents = slot.working ?? (await core.reader.read([slot])).entities[0];
  if (contents === undefined) return undefined;
  const shape = core.registry.shape(slot.entity);
  return {
    state: await readState(shape, contents),
    version: (shape ?? contents).version,
    nextVersion: shape?.version ?? Math.max(record.version, slot.working?.version ?? 0),
  };
}
