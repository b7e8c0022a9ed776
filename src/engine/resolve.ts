import { checkInteger, checkOptions, invalid, show } from "../checks.js";
import type { Acknowledged, Failure } from "../model/outcomes.js";
import { writeState } from "../model/states.js";
import { type StepState, Transaction } from "../protocol/transaction.js";
import { NONE } from "../store/reader.js";
import { decode } from "../values/decode.js";
import { type Encoded, encodeOptional } from "../values/encode.js";
import { takeInput, type Unconverted } from "../values/input.js";
import { encodeResult } from "../values/results.js";
import type { Core } from "./core.js";
import { Drive } from "./drive.js";
import { Lease } from "./lease.js";
import type { Patience } from "./patience.js";
import * as refusals from "./refusals.js";
import { bytesOf, checkSize } from "./size.js";
import type { ResolveOptions, Verdict } from "./types.js";

const FIELDS = { retry: ["as"], failed: ["as", "reason"], done: ["as", "state", "result"] };

/** A verdict, copied at the moment of the call. */
interface CheckedVerdict extends Record<"result" | "reason" | "meta", Encoded | undefined> {
  readonly as: Verdict["as"];
  readonly seen: number | undefined;
  readonly state: Encoded | Unconverted | undefined;
}

export function checkVerdict(core: Core, verdict: Verdict, options: ResolveOptions = {}): CheckedVerdict {
  if (!Object.hasOwn(FIELDS, verdict?.as)) {
    throw invalid(`A verdict is { as: "retry" }, { as: "failed" } or { as: "done" }, but this is ${show(verdict)}.`);
  }
  checkOptions(`The verdict "${verdict.as}"`, verdict, FIELDS[verdict.as]);
  const values: Record<string, unknown> = { ...verdict, meta: options.meta };
  const copy = (name: string): Encoded | undefined => encodeOptional(values[name], name, core.settings.maxValueBytes);
  const seen = options.seen === undefined ? undefined : checkInteger("seen", options.seen, 1);
  return {
    as: verdict.as,
    seen,
    state: takeInput(values.state, "state", core.settings.maxValueBytes, true),
    result: encodeResult(values.result, core.settings.maxValueBytes),
    reason: copy("reason"),
    meta: copy("meta"),
  };
}

/** Records a person's verdict on a parked step, then carries on as far as this process's code allows. */
export async function resolve(
  core: Core,
  ref: string,
  verdict: CheckedVerdict,
  patience: Patience,
): Promise<Acknowledged | Failure> {
  const read = async () => (await core.reader.read(NONE, [ref])).refs[0];
  const stored = await read();
  if (stored === undefined) return refusals.refNotFound(ref);
  const lease = stored.status === "parked" ? await Lease.forStored(core, stored) : undefined;
  const timeline = lease?.transaction.events.filter(({ type }) => type !== "staged");
  if (lease && verdict.seen !== undefined && verdict.seen !== timeline?.length) {
    return refusals.tooLate(lease.transaction, "more has happened since it was looked at, so look again");
  }
  if (lease) await recordVerdict(core, lease, verdict);

  // A verdict is about one parked step, so it is never tried again on whatever the transaction has become.
  const canDrive = lease !== undefined && core.registry.obstacle(lease.transaction) === undefined;
  if (!lease || !(await (canDrive ? lease.renew() : lease.release(core.now())))) {
    return refusals.tooLate(
      Transaction.parse((await read()) ?? stored),
      "only a parked one can be resolved, and only once",
    );
  }
  const stop = canDrive ? await new Drive(core, lease, patience).run() : undefined;
  const status = stop === "lost" ? Transaction.parse((await read()) ?? stored).status : lease.transaction.status;
  return { ok: true, ref, status };
}

async function recordVerdict(core: Core, lease: Lease, verdict: CheckedVerdict): Promise<void> {
  const step = lease.transaction.current as StepState;
  const undoing = lease.transaction.earlierStatus === "undoing";
  const { state, result, reason, meta } = verdict;
  if (undoing && (state !== undefined || result !== undefined)) {
    throw invalid(`It is the undo of step ${step.index} that is parked, and no state will be stored. Leave it out.`);
  }
  if (!undoing && verdict.as === "done" && state === undefined) {
    throw invalid('The verdict "done" needs the state that the entity has now that the effect has happened.');
  }
  const { entity, version } = step.record;
  const shape = core.registry.shape(entity) ?? {
    name: entity,
    version: Math.max(version, step.slot.working?.version ?? 0),
  };
  const given = typeof state === "object" ? state.value : decode(state);
  const origin = { previous: lease.contents(step.slot), afterEffect: true };
  const output = state === undefined ? undefined : await writeState(shape, given, core.settings.maxValueBytes, origin);
  if (output) checkSize(lease.bytes + bytesOf(result) + bytesOf(output.state), core.settings.maxTransactionBytes);

  const common = { at: core.now(), step: step.index };
  lease.record({ type: "resolved", ...common, as: verdict.as, reason, meta });
  if (verdict.as === "retry") return;
  if (undoing) lease.record({ type: verdict.as === "done" ? "undone" : "left", ...common });
  else if (output === undefined) lease.record({ type: "rejected", ...common, reason });
  else {
    // A step that `park` caught waiting for its code has yet to be prepared.
    if (step.progress === "waiting") lease.record({ type: "prepared", ...common });
    if (step.record.kind === "action") lease.record({ type: "done", ...common, result: result ?? step.result });
    lease.stage(step, output);
  }
}
