/** Reads for operators' tools, which know nothing of the application. */

import type { EngineParts } from "../api/wiring.js";
import { STATUSES, type Status } from "../protocol/events.js";
import { NONE } from "../store/reader.js";

export interface Health {
  /** The store's time. */
  readonly now: number;
  readonly counts: Record<Status, number>;
  /** Work that is due before this time is overdue: recovery should have taken it up by now. */
  readonly overdueBy: number;
  readonly overdue: number;
}

/** An expired hold blocks nobody, so it is never overdue. */
export const CAN_BE_OVERDUE: readonly Status[] = STATUSES.filter(
  (status) => status !== "prepared" && status !== "parked",
);

export async function health(core: EngineParts, graceMs = 60_000): Promise<Health> {
  const { now } = await core.reader.read(NONE);
  const overdueBy = now - graceMs;
  const counts = await Promise.all(STATUSES.map(async (status) => [status, await core.connection.count({ status })]));
  const late = await Promise.all(CAN_BE_OVERDUE.map((status) => core.connection.count({ status, dueBy: overdueBy })));
  return { now, counts: Object.fromEntries(counts), overdueBy, overdue: late.reduce((a, b) => a + b) };
}

/** The names of the entities in the store, found by hopping from each to the next. */
export async function entityNames(core: EngineParts): Promise<string[]> {
  const names: string[] = [];
  for (;;) {
    const [first] = await core.connection.entities({ entity: `${names.at(-1) ?? ""}\x01`, id: "" }, 1);
    if (first === undefined) return names;
    names.push(first.entity);
  }
}
