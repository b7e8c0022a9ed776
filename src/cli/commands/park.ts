import type { TransactionTarget } from "../../admin/found-transactions.js";
import { canBeParked, PARKING } from "../../admin/transactions.js";
import { confirm } from "../confirm.js";
import { CommandError, EXIT, refused } from "../exit.js";
import { printJson } from "../output/json.js";
import { fields } from "../output/table.js";
import { print } from "../output/terminal.js";
import { overview, summary } from "../output/transaction.js";
import { type CommonFlags, checkTarget, noMatch, withSession } from "../session.js";
import { signatureOf } from "../signature.js";

export function park(flags: CommonFlags & TransactionTarget & { note?: string }, signal: AbortSignal): Promise<void> {
  checkTarget(flags);
  return withSession(flags, signal, async (session) => {
    const { admin } = session;
    const details = (await admin.findTransaction(flags))?.details();
    if (details === undefined) throw await noMatch(session, flags);
    const { ref, status } = details;
    if (canBeParked(details)) {
      const about = fields([...overview(details, admin.now()), ["What", summary(details)]]);
      await confirm([...about, "", PARKING], flags, signal);
    } else if (status !== "parked") {
      const hint = status === "prepared" ? " To give up a hold, use earnest abort." : "";
      const message = `Transaction ${ref} is ${status}. Only one that is committing or undoing can be parked.${hint}`;
      throw new CommandError(EXIT.tooLate, message);
    }

    // One that was parked may have been resolved since, and nobody was asked about parking it again.
    const outcome =
      status === "parked"
        ? ({ ok: true, ref, status } as const)
        : await admin.park(ref, signatureOf("park", flags.note));
    if (!outcome.ok) throw refused(outcome);
    const byItself = outcome.status === "parked" && (await admin.hasParkedByItself(ref));
    if (flags.json) return printJson({ ...outcome, byItself: byItself || undefined });
    const said = `Transaction ${ref} ${status === "parked" || byItself ? "was already" : "is"} ${outcome.status}.`;
    print(
      byItself ? [said, "Nothing was recorded, and earnest retry may retry it. To prevent that, resolve it."] : [said],
    );
  });
}
