/** The two ways to begin a transaction: hold it for a later commit, or carry it through. */

import type { Failure } from "../model/outcomes.js";
import { Transaction } from "../protocol/transaction.js";
import type { StoredTransaction } from "../store/contract.js";
import { NONE } from "../store/reader.js";
import { noteEffect } from "../unit/current.js";
import { type Answer, abortedAnswer, drivenAnswer, type HoldAnswer, heldAnswer } from "./answers.js";
import type { Core } from "./core.js";
import { Drive, type Stop } from "./drive.js";
import { Entry } from "./entry.js";
import { follow } from "./follow.js";
import { expire, hasExpired } from "./holds.js";
import { Lease } from "./lease.js";
import * as refusals from "./refusals.js";
import type { Request, Target } from "./request.js";

export async function apply(core: Core, request: Request): Promise<Answer> {
  if (request.targets.some(hasEffect)) noteEffect();
  const entry = new Entry(core, request, false);
  let ref: string | undefined;
  try {
    for (;;) {
      const next = await entry.next();
      if (!(next instanceof Lease)) {
        if ("ok" in next) return next;
        const refusal = keyRefusal(request, next.found);
        if (refusal) return refusal;
        ref = next.found.ref;
        break;
      }
      const drive = new Drive(core, next, request.patience);
      let stop: Stop = "lost";
      try {
        if (request.unit === undefined || (await request.unit.poll(next))) stop = await drive.run();
      } catch (error) {
        entry.ticket.breakChain();
        if (next.isStored) throw error;
        await entry.writeFailed(error);
        continue;
      }
      if (stop !== "lost") return drivenAnswer(core, drive, stop);
      entry.ticket.breakChain();
      if (next.isStored) break;
      await entry.lostRace(next);
    }
  } finally {
    entry.end();
  }
  return follow(core, ref ?? entry.ref, request.patience, (ref ?? entry.ref) === entry.ref);
}

export async function prepare(core: Core, request: Request): Promise<HoldAnswer> {
  const entry = new Entry(core, request, true);
  try {
    for (;;) {
      const next = await entry.next();
      if (!(next instanceof Lease)) {
        entry.end();
        return "ok" in next ? next : (keyRefusal(request, next.found) ?? (await repeatedPrepare(core, next.found.ref)));
      }
      try {
        if (await next.release(next.transaction.begun.expiresAt ?? null)) return heldAnswer(next.transaction);
      } catch (error) {
        await entry.writeFailed(error);
        continue;
      }
      await entry.lostRace(next);
    }
  } finally {
    entry.end();
  }
}

function hasEffect(target: Target): boolean {
  return target.hasEffect;
}

function keyRefusal({ key, fingerprint }: Request, found: StoredTransaction): Failure | undefined {
  const { begun } = Transaction.parse(found);
  // A key that was aborted before any request came is bound to none.
  const matches = key === null || begun.steps.length === 0 || begun.fingerprint === fingerprint;
  return matches ? undefined : refusals.keyReused(key, found.ref);
}

/** The first answer again, unless the hold has come to nothing since: then it would only mislead. */
async function repeatedPrepare(core: Core, ref: string): Promise<HoldAnswer> {
  for (;;) {
    const { now, refs } = await core.reader.read(NONE, [ref]);
    const [stored] = refs;
    if (stored === undefined) return refusals.refNotFound(ref);
    if (!hasExpired(stored, now)) {
      const transaction = Transaction.parse(stored);
      return transaction.status === "aborted" ? abortedAnswer(transaction) : heldAnswer(transaction);
    }
    await expire(core, stored);
  }
}
