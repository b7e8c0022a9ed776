/** The one place that asks whether, and by whom, entities are held. */

import type { HoldState } from "../../protocol/holds.js";
import { holdState } from "../../protocol/holds.js";
import type { Head, StoredTransaction } from "../../store/contract.js";
import type { BatchReader } from "../../store/reader.js";
import { NONE } from "../../store/reader.js";

export interface Holder {
  readonly ref: string;
  readonly state: HoldState;
  /** `undefined` if it has been pruned since the entity was read. */
  readonly stored: StoredTransaction | undefined;
}

/** Whether the entity names a holder. It may have expired or ended since: `readHolders` tells. */
export function namesHolder({ holder }: Head): boolean {
  return holder !== null;
}

/** Each entity's holder, by position. Entities that share a holder get the same object. */
export async function readHolders(
  reader: Pick<BatchReader, "read">,
  entities: readonly Head[],
): Promise<(Holder | undefined)[]> {
  const wanted = [...new Set(entities.flatMap(({ holder }) => holder ?? []))];
  if (wanted.length === 0) return entities.map(() => undefined);
  const { now, refs } = await reader.read(NONE, wanted);
  const byRef = new Map<string | null, Holder>(
    wanted.map((ref, i) => [ref, { ref, stored: refs[i], state: holdState(refs[i], now) }]),
  );
  return entities.map(({ holder }) => byRef.get(holder));
}
