/** Long stretches of work, cut up so that timers and other callers get their turn in between. */

import type { Clock } from "./clock.js";

/** How many small jobs one turn of the event loop may start. */
export const SLICE_SIZE = 500;

export function nextTurn(clock: Clock): Promise<void> {
  return new Promise((resolve) => clock.soon(resolve));
}

/** Visits the items in order, and waits for a turn of the event loop only between full slices. */
export async function forEachInSlices<Item>(
  clock: Clock,
  items: readonly Item[],
  visit: (item: Item) => void,
): Promise<void> {
  for (let start = 0; start < items.length; start += SLICE_SIZE) {
    if (start > 0) await nextTurn(clock);
    for (const item of items.slice(start, start + SLICE_SIZE)) visit(item);
  }
}
