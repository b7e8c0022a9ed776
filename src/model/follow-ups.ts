import { invalid, show } from "../base/checks.js";
import { describe } from "../base/errors.js";
import type { Encoded } from "../base/values/encode.js";
import type { FollowUpSpec } from "../protocol/follow-ups.js";
import type { Limits } from "../protocol/size.js";
import { keyProblem } from "./later-checks.js";
import { type LaterRequest, StepRequest } from "./operation.js";
import { fingerprintOf, planLater, specOf, storedForm } from "./steps.js";

/**
 * What an effect returned as `followUps`. One with a faulty argument or key is kept all the same, and fails nothing now.
 *
 * @param ownKey The key of the effect's transaction.
 */
export async function encodeFollowUps(
  limits: Limits,
  followUps: unknown,
  ownKey: string | null,
): Promise<Encoded | undefined> {
  const requests = Array.isArray(followUps)
    ? followUps.map((step) => (step instanceof StepRequest ? step.later : undefined))
    : [undefined];
  const specs: FollowUpSpec[] = [];
  for (const request of requests) {
    if (request === undefined)
      throw invalid(`followUps must be an array of what later() returns, but is ${show(followUps)}.`);
    let spec: FollowUpSpec;
    try {
      spec = await specOf(limits, planLater(limits, request));
    } catch (error) {
      spec = faultySpec(limits, request, error);
    }
    const problem = keyProblem([{ later: request }], [ownKey]);
    // Under the used key it would not be scheduled, and nobody would hear of it.
    specs.push(problem === undefined ? spec : { ...spec, key: spec.key === ownKey ? undefined : spec.key, problem });
  }
  return specs.length === 0 ? undefined : JSON.stringify(specs);
}

/** The arguments of actions and updates can be checked again when the follow-up is due, as their code is there then. */
function faultySpec(limits: Limits, request: LaterRequest, error: unknown): FollowUpSpec {
  try {
    const planned = planLater(limits, request);
    const canBeChecked = planned.steps.every(
      ({ kind, unconverted }) => (kind === "update" || kind === "action") && !unconverted,
    );
    if (canBeChecked)
      return {
        ...storedForm(planned, fingerprintOf(planned.steps, planned.group, limits.maxValueBytes)),
        isUnchecked: true,
      };
  } catch {
    // It cannot even be copied, which `error` says.
  }
  const steps = request.steps.map(({ operation: { entity, kind, name }, id }) => {
    return { entity: entity.name, id, kind, action: name, version: entity.version };
  });
  return { steps, key: request.key, problem: describe(error) };
}
