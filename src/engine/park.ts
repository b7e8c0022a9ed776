import { run } from "../maybe-async.js";
import type { Acknowledged, Failure } from "../model/outcomes.js";
import { type Slot, Transaction } from "../protocol/transaction.js";
import { NONE } from "../store/reader.js";
import type { Core } from "./core.js";
import { type Evaluation, evaluate } from "./evaluate.js";
import { isDue } from "./holds.js";
import { Lease } from "./lease.js";
import * as refusals from "./refusals.js";

/** Hands a decided transaction to a person. It needs none of the transaction's code, so it works on an orphan. */
export async function park(core: Core, ref: string): Promise<Acknowledged | Failure> {
  for (;;) {
    const { now, refs } = await core.reader.read(NONE, [ref]);
    const [stored] = refs;
    if (stored === undefined) return refusals.refNotFound(ref);
    const transaction = Transaction.parse(stored);
    if (transaction.status === "parked") return { ok: true, ref, status: "parked" };
    if (transaction.settled) return refusals.tooLate(transaction, "there is nothing left to resolve");
    if (transaction.status === "prepared") {
      return refusals.tooLate(transaction, "only a decided transaction can be parked, and a hold can be aborted");
    }
    if (core.unsaved.has(ref)) {
      await core.unsaved.save(ref);
      continue;
    }
    const awaitsRetry = !transaction.attempting && transaction.error !== undefined;
    if (core.owns(ref) || !(awaitsRetry || isDue(stored, now))) {
      return refusals.pending(transaction.current?.slot ?? (transaction.slots[0] as Slot), ref);
    }

    const lease = await Lease.forStored(core, stored);
    if (lease === undefined) continue;
    const at = core.now();
    prepareBuiltInSteps(lease, at);
    const work = lease.transaction.next();
    if ("step" in work) {
      const last = transaction.attempting ? "The outcome of its last attempt was never recorded." : transaction.error;
      lease.record({
        type: "parked",
        at,
        step: work.step.index,
        error: `It was parked on request. ${last ?? ""}`.trim(),
      });
      // Every step has ended, so there is nothing for a person to find out.
    } else lease.record({ type: work.kind === "commit" ? "committed" : "aborted", at });
    if (await lease.release(null)) return { ok: true, ref, status: lease.transaction.status };
  }
}

/** A create, remove or check that waited for an effect needs nobody's code, nor anybody's verdict. */
function prepareBuiltInSteps(lease: Lease, at: number): void {
  for (let work = lease.transaction.next(); work.kind === "prepare"; work = lease.transaction.next()) {
    const { record, slot, index } = work.step;
    if (record.kind === "action" || record.kind === "update") return;
    const { output } = run(evaluate(record, undefined, lease.contents(slot), Infinity)) as Evaluation;
    lease.record({ type: "prepared", at, step: index });
    if (output) lease.stage(work.step, output);
  }
}
