import { label } from "../../admin/labels.js";
import { detailsOf } from "../../engine/queries/transactions.js";
import type { TransactionDetails } from "../../engine/queries/types.js";
import { confirm } from "../confirm.js";
import { CommandError, EXIT, refused } from "../exit.js";
import { printJson } from "../output/json.js";
import { fields } from "../output/table.js";
import { print } from "../output/terminal.js";
import type { Line } from "../output/text.js";
import { overview, stepTitle } from "../output/transaction.js";
import { type CommonFlags, checkTarget, findTransaction, noTransaction, type Target, withSession } from "../session.js";

export function abort(flags: CommonFlags & Target & { reason?: string }, signal: AbortSignal): Promise<void> {
  checkTarget(flags);
  return withSession(flags, signal, async ({ engine, core }) => {
    const stored = await findTransaction(core, flags);
    const { key } = flags;
    if (stored?.status === "parked") {
      const message = `Transaction ${stored.ref} is parked: an effect may have happened. Settle it with earnest resolve.`;
      throw new CommandError(EXIT.tooLate, message);
    }
    // In any other status the engine changes nothing, and its answer says why.
    if (stored?.status === "prepared") await confirm(plan(detailsOf(stored), core.now()), flags, signal);
    else if (stored === undefined) {
      if (key === undefined) throw noTransaction(flags);
      const text = `No transaction has the key ${label(key)}. This uses it up: a request that brings it will be aborted.`;
      await confirm([text], flags, signal);
    }

    const outcome = await engine.abort(stored?.ref ?? { key: key as string }, flags.reason);
    if (!outcome.ok) throw refused(outcome);
    if (flags.json) printJson(outcome);
    else print([`Transaction ${outcome.ref} ${stored?.status === "aborted" ? "was already" : "is"} aborted.`]);
  });
}

function plan(details: TransactionDetails, now: number): Line[] {
  return [
    ...fields([...overview(details, now), ["Steps", details.steps.map(stepTitle)]]),
    "",
    "This aborts the transaction and frees what it holds. None of its effects has run, and none will.",
  ];
}
