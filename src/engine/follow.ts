import type { Failure } from "../model/outcomes.js";
import { type Slot, Transaction } from "../protocol/transaction.js";
import { NONE } from "../store/reader.js";
import { type Answer, drivenAnswer, settledAnswer } from "./answers.js";
import type { Core } from "./core.js";
import { Drive } from "./drive.js";
import { expire, hasExpired, isDue } from "./holds.js";
import { Lease } from "./lease.js";
import { mayBeOwnCall } from "./own-call.js";
import type { Patience } from "./patience.js";
import * as refusals from "./refusals.js";

/**
 * Sees a stored transaction to its outcome: commits it if it is a hold, takes it over if nobody owns it, and otherwise
 * waits for its owner.
 *
 * @param involved Whether this call began it. Such a call never hears `pending`, which says that nothing happened.
 */
export async function follow(core: Core, ref: string, patience: Patience, involved: boolean): Promise<Answer> {
  for (;;) {
    const { now, refs } = await core.reader.read(NONE, [ref]);
    const [stored] = refs;
    if (stored === undefined) return refusals.refNotFound(ref);
    const transaction = Transaction.parse(stored);
    if (transaction.settled) return settledAnswer(core, transaction);
    if (core.unsaved.has(ref)) {
      await core.unsaved.save(ref);
      continue;
    }
    if (transaction.status === "parked") return refusals.inDoubt(transaction);
    if (hasExpired(stored, now)) {
      await expire(core, stored);
      continue;
    }

    // A hold whose participants are voting is for its owner alone to decide.
    const isHold = transaction.status === "prepared" && transaction.begun.resources === undefined;
    const obstacle = core.registry.obstacle(transaction);
    if (obstacle && isHold) throw obstacle;
    if (isHold) patience.signal?.throwIfAborted();
    const isFree = isHold || (isDue(stored, now) && !core.owns(ref) && (!involved || patience.allows(0)));
    if (isFree && !obstacle) {
      const lease = await Lease.forStored(core, stored);
      if (lease === undefined) continue;
      const drive = new Drive(core, lease, patience);
      const stop = await drive.run();
      if (stop !== "lost") return drivenAnswer(core, drive, stop);
    } else {
      const retryInMs = transaction.attempting ? 0 : (stored.dueAt as number) - now;
      if (!patience.allows(transaction.error === undefined ? 0 : retryInMs))
        return stillRunning(core, transaction, involved);
      await patience.poll(ref);
    }
  }
}

function stillRunning(core: Core, transaction: Transaction, involved: boolean): Failure {
  const isRunningWell = transaction.status === "committing" && transaction.error === undefined;
  if (involved || !isRunningWell) return refusals.inDoubt(transaction);
  const pending = refusals.pending(transaction.current?.slot ?? (transaction.slots[0] as Slot), transaction.ref);
  return core.owns(transaction.ref) ? mayBeOwnCall(pending) : pending;
}
