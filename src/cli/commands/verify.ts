import type { Findings } from "../../admin/verify/audit.js";
import { counted, number } from "../../base/format.js";
import { EXIT } from "../exit.js";
import { printJson } from "../output/json.js";
import { withProgress } from "../output/progress.js";
import { Table } from "../output/table.js";
import { print } from "../output/terminal.js";
import { type Line, rowCounts } from "../output/text.js";
import { type CommonFlags, withSession } from "../session.js";

export function verify(flags: CommonFlags, signal: AbortSignal): Promise<number> {
  return withSession(flags, signal, async ({ admin }) => {
    const findings = await withProgress("Verifying", (update) =>
      admin.verify((checked) => {
        signal.throwIfAborted();
        update(`Verifying: ${rowCounts(checked)}`);
      }),
    );
    const ok = findings.problemCount === 0;
    if (flags.json) printJson({ ok, ...findings });
    else print(report(findings));
    return ok ? EXIT.ok : EXIT.damaged;
  });
}

function report({ checked, problems, problemCount }: Findings): Line[] {
  if (problemCount === 0) return [[{ text: "OK", tone: "good" }, `: no problems in ${rowCounts(checked)}.`]];
  const unlisted = problemCount - problems.length;
  return [
    [{ text: "Damaged", tone: "bad" }, `: ${counted(problemCount, "problem")} in ${rowCounts(checked)}.`],
    "",
    ...new Table(["KIND", "PROBLEM"]).lines(problems.map(({ kind, message }) => [kind, message])),
    ...(unlisted > 0 ? [`…and ${number(unlisted)} more.`] : []),
    "",
    "Stop the processes that write to it, keep a copy of it as it is, and restore a backup.",
  ];
}
