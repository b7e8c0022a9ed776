/** The ways in which `checkAction` runs an action. */

import type { Engine } from "../api/types.js";
import { defineEntity } from "../model/entity.js";
import type { Outcome } from "../model/outcomes.js";
import { reject } from "../model/rejection.js";
import type { AnyCheck, LooseAction } from "./check-types.js";

export type Answer = Outcome<{ readonly ok: true; readonly ref: string }>;

/** What the provider does while the step waits. All but `silent` do the user's `whileWaiting`. */
export type Provider = "prompt" | "lost" | "late" | "silent";

export interface Flow {
  readonly name: string;
  /** Carries a key, so that sending it again after a crash is what a real client would do. */
  readonly send: (engine: Engine) => Promise<Answer>;
  readonly assert: AnyCheck["assert"];
  readonly provider: Provider | undefined;
}

export const ID = "checked";
const SENT = { key: "check", waitMs: 0 };

export const Refuser = defineEntity<null>("checkAction");
export const refuse = Refuser.action("refuse", { prepare: () => null, commit: () => reject("a later step says no") });

export function flowsOf(action: LooseAction, check: AnyCheck): Flow[] {
  const { args, assert, assertUndone, assertOverdue, whileWaiting, loseEvents = true } = check;
  const inOneCall: Flow["send"] = (engine) => engine.apply(action, ID, args, SENT);
  const inTwoCalls: Flow["send"] = async (engine) => {
    const held = await engine.prepare(action, ID, args, { ...SENT, ttlMs: Infinity });
    return held.ok ? engine.commit(held.ref, { waitMs: 0 }) : held;
  };
  const inFailingGroup: Flow["send"] = (engine) => engine.applyAll([action.on(ID, args), refuse.on(ID)], SENT);

  const provider = whileWaiting && "prompt";
  const flows: Flow[] = [
    { name: "apply", send: inOneCall, assert, provider },
    { name: "prepare and commit", send: inTwoCalls, assert, provider },
  ];
  if (assertUndone) flows.push({ name: "a group that fails", send: inFailingGroup, assert: assertUndone, provider });
  if (whileWaiting && loseEvents) {
    flows.push({ name: "an event that never comes", send: inOneCall, assert, provider: "lost" });
    flows.push({ name: "an event after the deadline", send: inOneCall, assert, provider: "late" });
  }
  if (assertOverdue)
    flows.push({ name: "a deadline that passes", send: inOneCall, assert: assertOverdue, provider: "silent" });
  return flows;
}
