import { EarnestError } from "../../base/errors.js";
import { number } from "../../base/format.js";
import type { RecoveryReport } from "../../index.js";
import { EXIT } from "../exit.js";
import { printJson } from "../output/json.js";
import { withProgress } from "../output/progress.js";
import { Table } from "../output/table.js";
import { print, tell, warn } from "../output/terminal.js";
import type { Line } from "../output/text.js";
import { type CommonFlags, closeOnInterrupt, withSession } from "../session.js";

export function recover(flags: CommonFlags, signal: AbortSignal): Promise<number> {
  let errors = 0;
  let lacksCode = false;
  const onError = (error: Error): void => {
    errors++;
    // Without an application every action is unknown, and one hint says so for all.
    if (flags.app || !(error instanceof EarnestError) || error.code !== "unknown-action") warn(error.message);
    else lacksCode = true;
  };
  return withSession(
    flags,
    signal,
    async (session) => {
      closeOnInterrupt(session, signal);
      const report = await withProgress("Recovering", async (update) => {
        const tally = setInterval(() => update(`Recovering: ${number(session.admin.commitCount())} committed`), 100);
        return session.engine.recover().finally(() => clearInterval(tally));
      });
      if (flags.json) printJson(report);
      else print(reportLines(report, errors));
      if (report.orphaned.length > 0 && !flags.app) tell(["Orphaned transactions need your code. Add --app <module>."]);
      else if (lacksCode) tell(["Follow-ups that are due need your code. Add --app <module>."]);
      signal.throwIfAborted();
      const left = report.parked.length + report.retrying.length + report.orphaned.length;
      return left + errors > 0 ? EXIT.attention : EXIT.ok;
    },
    { onError },
  );
}

function reportLines(report: RecoveryReport, errors: number): Line[] {
  const fates = Object.entries<readonly string[]>({ ...report }).filter(([, refs]) => refs.length > 0);
  if (fates.length === 0) return [errors > 0 ? "Nothing was recovered." : "Nothing was due."];
  const rows = fates.flatMap(([fate, refs]) => refs.map((ref) => [ref, fate]));
  const tally = fates.map(([fate, refs]) => `${number(refs.length)} ${fate}`).join(", ");
  return [...new Table(["REF", "NOW"]).lines(rows), "", `${tally}.`];
}
