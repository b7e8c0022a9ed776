import { invalid, show } from "../base/checks.js";
import { describe } from "../base/errors.js";
import type { Encoded } from "../base/values/encode.js";
import type { FollowUpSpec } from "../protocol/follow-ups.js";
import type { Limits } from "../protocol/size.js";
import { StepRequest } from "./operation.js";
import { planLater, specOf } from "./steps.js";

/** What an effect returned as `followUps`. One with a faulty argument is kept with its problem, and fails nothing now. */
export async function encodeFollowUps(limits: Limits, followUps: unknown): Promise<Encoded | undefined> {
  const requests = Array.isArray(followUps)
    ? followUps.map((step) => (step instanceof StepRequest ? step.later : undefined))
    : [undefined];
  const specs: FollowUpSpec[] = [];
  for (const request of requests) {
    if (request === undefined)
      throw invalid(`followUps must be an array of what later() returns, but is ${show(followUps)}.`);
    try {
      specs.push(await specOf(limits, planLater(limits, request)));
    } catch (error) {
      const steps = request.steps.map(({ operation: { entity, kind, name }, id }) => {
        return { entity: entity.name, id, kind, action: name, version: entity.version };
      });
      specs.push({ steps, key: request.key, problem: describe(error) });
    }
  }
  return specs.length === 0 ? undefined : JSON.stringify(specs);
}
