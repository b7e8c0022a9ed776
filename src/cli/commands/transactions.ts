/** `transactions` and `show`. */

import type { EffectInput, TransactionTarget } from "../../admin/found-transactions.js";
import { briefTrouble, leftWarning } from "../../admin/transactions.js";
import type { Status, TransactionDetails } from "../../index.js";
import { printJson } from "../output/json.js";
import { type Listing, type ListingFlags, printListing } from "../output/listing.js";
import { Table } from "../output/table.js";
import { print } from "../output/terminal.js";
import { type Line, strong } from "../output/text.js";
import { timestamp } from "../output/time.js";
import { statusOf, summary, transactionLines } from "../output/transaction.js";
import { block } from "../output/values.js";
import { type CommonFlags, checkTarget, noTransaction, withSession } from "../session.js";
import type { Time } from "../times.js";

interface Filter {
  readonly status?: Status[];
  readonly entity?: string;
  readonly action?: string;
  readonly since?: Time;
  readonly before?: Time;
  readonly oldest?: boolean;
}

export function list(flags: CommonFlags & ListingFlags & Filter, signal: AbortSignal): Promise<void> {
  return withSession(flags, signal, async ({ engine, admin }) => {
    const { status, entity, action } = flags;
    const filter = { status, entity, action, from: flags.since?.(admin.now()), to: flags.before?.(admin.now()) };
    const listing: Listing<TransactionDetails> = {
      headings: ["REF", "STATUS", "BEGAN", "WHAT"],
      none: "No transaction matches.",
      read: (page) => engine.transactions({ ...filter, ...page, order: flags.oldest ? "oldest" : "newest" }),
      row: (details) => [
        details.ref,
        statusOf(details.status),
        timestamp(details.createdAt),
        [summary(details), briefTrouble(details) ?? leftWarning(details)].filter(Boolean).join(": "),
      ],
    };
    await printListing(listing, flags, signal);
  });
}

export function show(flags: CommonFlags & TransactionTarget, signal: AbortSignal): Promise<void> {
  checkTarget(flags);
  return withSession(flags, signal, async ({ admin }) => {
    const found = await admin.findTransaction(flags);
    if (found === undefined) throw noTransaction(flags);
    const details = found.details();
    const input = await found.parkedInput();
    if (flags.json) printJson({ ...details, input });
    else print([...transactionLines(details, admin.now()), ...inputLines(input), ...advice(details)]);
  });
}

function inputLines(input: EffectInput | undefined): Line[] {
  const lines = block(input?.state)?.map((line) => `  ${line}`);
  return lines ? ["", [strong("The state that the parked effect was given")], ...lines] : [];
}

function advice({ ref, status, current, timeline }: TransactionDetails): Line[] {
  if (status !== "parked") return [];
  const command = `earnest resolve ${ref} --seen ${timeline.length} --as`;
  const choices =
    current?.phase === "undo"
      ? [
          ["It has been undone", `${command} done`],
          ["Leave it as it is", `${command} failed`],
        ]
      : [
          ["It happened", `${command} done --state <json>`],
          ["It did not", `${command} failed`],
        ];
  const table = new Table([], { indent: "  " }).lines([...choices, ["Try again", `${command} retry`]]);
  const subject = `${current?.phase === "undo" ? "the undo of " : ""}step ${current?.step}`;
  return ["", [strong(`Ask the provider what became of ${subject}, then settle it`)], ...table];
}
