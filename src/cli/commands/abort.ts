import type { TransactionTarget } from "../../admin/found-transactions.js";
import { label } from "../../admin/labels.js";
import { defined } from "../../base/invariant.js";
import type { TransactionDetails } from "../../index.js";
import { confirm } from "../confirm.js";
import { CommandError, EXIT, refused } from "../exit.js";
import { printJson } from "../output/json.js";
import { fields } from "../output/table.js";
import { print } from "../output/terminal.js";
import type { Line } from "../output/text.js";
import { overview, stepTitle } from "../output/transaction.js";
import { type CommonFlags, checkTarget, noTransaction, withSession } from "../session.js";
import { cancelFound } from "./follow-ups.js";

export function abort(
  flags: CommonFlags & TransactionTarget & { reason?: string },
  signal: AbortSignal,
): Promise<void> {
  checkTarget(flags);
  return withSession(flags, signal, async (session) => {
    const { engine, admin } = session;
    const found = await admin.findTransaction(flags);
    const { key } = flags;
    if (found?.status === "parked") {
      const message = `Transaction ${found.ref} is parked: an effect may have happened. Settle it with earnest resolve.`;
      throw new CommandError(EXIT.tooLate, message);
    }
    // In any other status the engine changes nothing, and its answer says why.
    if (found?.status === "prepared") await confirm(plan(found.details(), admin.now()), flags, signal);
    else if (found === undefined) {
      if (key === undefined) throw noTransaction(flags);
      const followUp = await admin.findFollowUp(key);
      if (followUp) return cancelFound(session, followUp, flags, signal);
      const text = `No transaction has the key ${label(key)}. This uses it up: a request that brings it will be aborted.`;
      await confirm([text], flags, signal);
    }

    const outcome = await engine.abort(
      found?.ref ?? { key: defined(key, "a key when no ref was found") },
      flags.reason,
    );
    if (!outcome.ok) throw refused(outcome);
    if (flags.json) printJson(outcome);
    else print([`Transaction ${outcome.ref} ${found?.status === "aborted" ? "was already" : "is"} aborted.`]);
  });
}

function plan(details: TransactionDetails, now: number): Line[] {
  return [
    ...fields([...overview(details, now), ["Steps", details.steps.map(stepTitle)]]),
    "",
    "This aborts the transaction and frees what it holds. None of its effects has run, and none will.",
  ];
}
