import { existsSync } from "node:fs";
import { resolve } from "node:path";
import { copyStore } from "../../admin/copy/copy-store.js";
import type { CopyProgress } from "../../admin/copy/types.js";
import { counted } from "../../base/format.js";
import { confirm } from "../confirm.js";
import { CommandError, exitCodeOf } from "../exit.js";
import { isPostgres, storeAt } from "../location.js";
import { printJson } from "../output/json.js";
import { withProgress } from "../output/progress.js";
import { print } from "../output/terminal.js";
import { rowCounts } from "../output/text.js";
import { type CommonFlags, withSession } from "../session.js";

interface Flags extends CommonFlags {
  readonly to?: string;
  readonly toTablePrefix?: string;
  readonly toSchema?: string;
}

export async function copy(flags: Flags, signal: AbortSignal): Promise<void> {
  const { to = "", toTablePrefix, toSchema } = flags;
  const source = await storeAt(flags);
  const target = await storeAt({ store: to, tablePrefix: toTablePrefix, schema: toSchema }, "to");
  const total = await withSession(flags, signal, ({ admin }) => admin.countTransactions());
  // It asks because it is the one command that a mistyped path can make create a database.
  const isNewFile = !isPostgres(to) && !existsSync(to);
  const plan = [
    `This copies ${source.name}, with its ${counted(total, "transaction")}, to ${target.name}.`,
    isNewFile ? `It creates the file ${resolve(to)}.` : "It creates the store's tables there if need be.",
    "Nothing may write to the source meanwhile. The source is not changed.",
  ];
  await confirm(plan, flags, signal);

  const report = await withProgress("Copying", (update) => {
    const onProgress = (progress: CopyProgress): void => {
      if (signal.aborted) {
        throw new CommandError(exitCodeOf(signal.reason), "Interrupted. Run it again to finish the copy.");
      }
      update(`${progress.phase === "copying" ? "Copying" : "Comparing"}: ${rowCounts(progress)}`);
    };
    return copyStore(source, target, { onProgress });
  });
  if (flags.json) printJson(report);
  else print([`Copied and compared ${rowCounts(report)}.`]);
}
