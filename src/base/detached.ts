/** Work that the engine starts by itself must not see the `AsyncLocalStorage` of whichever caller came first. */

import { AsyncResource } from "node:async_hooks";
import type { Clock } from "./clock.js";

/** Where Node keeps a resource's context: up to version 22, and from 24. */
const CONTEXT_FIELDS = ["kResourceStore", "context_frame"];

const nobody = new AsyncResource("earnest-store");
// This module has a context of its own if it was imported lazily, inside a request, and Node has no call to clear one.
for (const field of Object.getOwnPropertySymbols(nobody)) {
  if (CONTEXT_FIELDS.includes(field.description ?? "")) Reflect.set(nobody, field, undefined);
}

/** Runs code in nobody's context. */
export function detached<Result>(code: () => Result): Result {
  return nobody.runInAsyncScope(code);
}

/** A clock whose callbacks run in nobody's context. A caller that awaits one still resumes in its own. */
export function detachedClock(clock: Clock): Clock {
  return {
    now: () => clock.now(),
    after: (delayMs, callback, background) => clock.after(delayMs, () => detached(callback), background),
    soon: (callback) => clock.soon(() => detached(callback)),
  };
}
