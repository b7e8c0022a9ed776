/** `retry`: one verdict for all the parked transactions that match. */

import { type LeftOut, type Retried, type RetryPlan, shownOf, WITHOUT_CODE } from "../../admin/bulk-retry.js";
import { briefTrouble } from "../../admin/transactions.js";
import { counted, number } from "../../base/format.js";
import type { Status } from "../../index.js";
import { confirm } from "../confirm.js";
import { EXIT } from "../exit.js";
import { printJson } from "../output/json.js";
import { withProgress } from "../output/progress.js";
import { Table } from "../output/table.js";
import { print } from "../output/terminal.js";
import { type Line, strong } from "../output/text.js";
import { summary } from "../output/transaction.js";
import { type CommonFlags, closeOnInterrupt, withSession } from "../session.js";
import { signatureOf } from "../signature.js";
import type { Time } from "../times.js";

interface Flags extends CommonFlags {
  readonly entity?: string;
  readonly action?: string;
  readonly error?: string;
  readonly since?: Time;
  readonly before?: Time;
  readonly includeSingleAttempt?: boolean;
  readonly note?: string;
}

export function retry(flags: Flags, signal: AbortSignal): Promise<number> {
  return withSession(flags, signal, async (session) => {
    const { admin } = session;
    const { entity, action, error, includeSingleAttempt } = flags;
    const [from, to] = [flags.since?.(admin.now()), flags.before?.(admin.now())];
    const plan = await admin.planRetry({ entity, action, error, from, to, includeSingleAttempt });
    if (plan.toRetry.length + plan.leftOut.length === 0 && !flags.json) {
      print([noMatch(await admin.countTransactions({ status: "parked" }))]);
      return EXIT.ok;
    }
    const total = plan.toRetry.length;
    if (total > 0) await confirm(question(plan), flags, signal);

    closeOnInterrupt(session, signal);
    const retried: Retried[] = [];
    const leftOut: LeftOut[] = plan.leftOut.map(({ ref, why, message }) => ({ ref, why, message }));
    const options = { meta: signatureOf("retry", flags.note), runsHere: true, includeSingleAttempt, signal };
    let done = 0;
    try {
      await withProgress(`Retrying: 0 of ${number(total)}`, (update) =>
        admin.retryAll(plan.toRetry.map(shownOf), {
          ...options,
          onResult(result) {
            if ("why" in result) leftOut.push(result);
            else retried.push(result);
            update(`Retrying: ${number(++done)} of ${number(total)}`);
          },
        }),
      );
    } finally {
      // However it ends, the person must learn which verdicts were given.
      retried.sort((a, b) => (a.ref < b.ref ? -1 : 1));
      if (flags.json) printJson({ retried, leftOut, notReached: total - done });
      else print(report(retried, leftOut, total - done));
    }
    signal.throwIfAborted();
    return leftOut.length > 0 || retried.some(({ status }) => status === "parked") ? EXIT.attention : EXIT.ok;
  });
}

/** A misspelt filter must not look as if nothing were parked. */
function noMatch(parked: number): string {
  if (parked === 0) return "No transaction is parked.";
  return `The filter matches none of the ${counted(parked, "parked transaction")}. To see them, run earnest transactions --status parked.`;
}

function question({ toRetry, leftOut, lacksCode }: RetryPlan): Line[] {
  const rows = toRetry.map((details) => [details.ref, `${summary(details)}: ${briefTrouble(details)}`]);
  const others = leftOut.length > 0 ? `, and leaves out ${number(leftOut.length)}` : "";
  return [
    [strong("To be retried")],
    ...new Table([], { indent: "  ", clipLast: true }).lines(rows),
    ...leftOutLines(leftOut),
    "",
    ...(lacksCode ? [WITHOUT_CODE] : []),
    `This retries ${counted(toRetry.length, "parked transaction")}, each with its own plan and idempotency key${others}.`,
  ];
}

function leftOutLines(leftOut: readonly LeftOut[]): Line[] {
  if (leftOut.length === 0) return [];
  const rows = leftOut.map(({ ref, message }) => [ref, message]);
  const title = "Left out: read each with earnest show, and settle it with earnest resolve";
  const hint = "If the provider of a single-attempt action does have idempotency keys, add --include-single-attempt.";
  const hints = leftOut.some(({ why }) => why === "single-attempt") ? [hint] : [];
  return ["", [strong(title)], ...new Table([], { indent: "  " }).lines(rows), ...hints];
}

function report(retried: readonly Retried[], leftOut: readonly LeftOut[], notReached: number): Line[] {
  const tally = (words: string, ...statuses: Status[]): string[] => {
    const count = retried.filter(({ status }) => statuses.includes(status)).length;
    return count > 0 ? [`${number(count)} ${words}`] : [];
  };
  const changed = leftOut.filter(({ why }) => why === "changed");
  const fates = [
    ...tally("committed", "committed"),
    ...tally("aborted", "aborted"),
    ...tally("parked again", "parked"),
    ...tally("left to the application's recovery", "committing", "undoing"),
  ];
  return [
    `Retried ${counted(retried.length, "transaction")}${fates.length > 0 ? `: ${fates.join(", ")}` : ""}.`,
    ...(notReached > 0 ? [`It stopped with ${number(notReached)} to go. Run it again for those still parked.`] : []),
    ...(changed.length > 0 ? ["", [strong("Skipped: changed by someone else since they were listed")]] : []),
    ...changed.map(({ ref }) => `  ${ref}`),
    ...leftOutLines(leftOut.filter(({ why }) => why !== "changed")),
  ];
}
