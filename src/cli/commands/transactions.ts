/** `transactions` and `show`. */

import { type EffectInput, parkedInput } from "../../admin/stuck.js";
import { leftWarning, trouble } from "../../admin/transactions.js";
import { detailsOf } from "../../engine/queries/transactions.js";
import type { TransactionDetails } from "../../engine/queries/types.js";
import type { Status } from "../../protocol/events.js";
import { printJson } from "../output/json.js";
import { type Listing, type ListingFlags, printListing } from "../output/listing.js";
import { Table } from "../output/table.js";
import { print } from "../output/terminal.js";
import { type Line, strong } from "../output/text.js";
import { timestamp } from "../output/time.js";
import { statusOf, summary, transactionLines } from "../output/transaction.js";
import { block } from "../output/values.js";
import { type CommonFlags, checkTarget, findTransaction, noTransaction, type Target, withSession } from "../session.js";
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
  return withSession(flags, signal, async ({ engine, core }) => {
    const { status, entity, action } = flags;
    const filter = { status, entity, action, from: flags.since?.(core.now()), to: flags.before?.(core.now()) };
    const listing: Listing<TransactionDetails> = {
      headings: ["REF", "STATUS", "BEGAN", "WHAT"],
      none: "No transaction matches.",
      read: (page) => engine.transactions({ ...filter, ...page, order: flags.oldest ? "oldest" : "newest" }),
      row: (details) => [
        details.ref,
        statusOf(details.status),
        timestamp(details.createdAt),
        [summary(details), trouble(details) ?? leftWarning(details)].filter(Boolean).join(": "),
      ],
    };
    await printListing(listing, flags, signal);
  });
}

export function show(flags: CommonFlags & Target, signal: AbortSignal): Promise<void> {
  checkTarget(flags);
  return withSession(flags, signal, async ({ core }) => {
    const stored = await findTransaction(core, flags);
    if (stored === undefined) throw noTransaction(flags);
    const details = detailsOf(stored);
    const input = await parkedInput(core, stored);
    if (flags.json) printJson({ ...details, input });
    else print([...transactionLines(details, core.now()), ...inputLines(input), ...advice(details)]);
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
