/** Which event may follow which. Every event passes this table, both before it is written and when it is read. */

import type { Event } from "./events.js";

/** Where a transaction stands: its status, told apart by what may happen next. */
export type Phase =
  /** `prepared`, with an effect to run. */
  | "held"
  /** `prepared`, with no effect, so that it commits in one write. */
  | "held-without-effects"
  /** An effect is next, and has had no attempt since its turn came or a person said to retry. */
  | "effect-ready"
  | "effect-running"
  | "effect-failed"
  /** The effect has said that it will finish later, and no `resume` is running or has failed since. */
  | "waiting"
  /** A step that had to wait for an effect must now be prepared. */
  | "preparing"
  | "all-done"
  | "undo-ready"
  | "undo-running"
  | "all-undone"
  | "parked"
  /** A person has given a verdict, and the event that carries it out comes next. */
  | "effect-found-done"
  | "effect-found-failed"
  | "undo-found-done"
  | "undo-found-failed"
  | "settled";

/**
 * `attempt` may follow `attempt`, since a process that dies records no outcome. `staged` only notes the state that an
 * earlier step made, and is added by whichever write comes next.
 */
export const TRANSITIONS: Readonly<Record<Phase, readonly Event["type"][]>> = {
  held: ["attempt", "aborted", "expired", "extended", "staged"],
  "held-without-effects": ["committed", "aborted", "expired", "extended", "staged"],
  "effect-ready": ["attempt", "parked", "notified", "staged"],
  "effect-running": [
    "done",
    "rejected",
    "waiting",
    "failed",
    "withdrawn",
    "attempt",
    "abandoned",
    "parked",
    "notified",
    "staged",
  ],
  "effect-failed": ["attempt", "abandoned", "parked", "notified", "staged"],
  waiting: ["attempt", "parked", "notified", "staged"],
  preparing: ["prepared", "rejected", "abandoned", "parked", "notified", "staged"],
  "all-done": ["committed", "staged"],
  "undo-ready": ["attempt", "parked", "notified", "staged"],
  "undo-running": ["undone", "failed", "withdrawn", "attempt", "parked", "notified", "staged"],
  "all-undone": ["aborted", "staged"],
  parked: ["resolved", "answered", "notified", "staged"],
  "effect-found-done": ["done", "prepared"],
  "effect-found-failed": ["rejected"],
  "undo-found-done": ["undone"],
  "undo-found-failed": ["left"],
  settled: ["finished", "unfinished"],
};

/** An event that the protocol does not allow where it comes. Either the journal is damaged, or the engine is at fault. */
export class IllegalEvent extends Error {
  override readonly name = "IllegalEvent";
}

export function checkTransition(phase: Phase, { type }: Event): void {
  const legal = TRANSITIONS[phase];
  if (!legal.includes(type)) {
    throw new IllegalEvent(`"${type}" cannot come in the phase "${phase}", which allows only ${legal.join(", ")}`);
  }
}
