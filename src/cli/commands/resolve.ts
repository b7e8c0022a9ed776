import type { Admin } from "../../admin/admin.js";
import type { FoundTransaction } from "../../admin/found-transactions.js";
import { named } from "../../admin/labels.js";
import { trouble } from "../../admin/transactions.js";
import type { StepDetails } from "../../admin/vocabulary.js";
import { counted } from "../../base/format.js";
import { defined } from "../../base/invariant.js";
import type { TransactionDetails } from "../../index.js";
import type { Verdict } from "../../model/options.js";
import type { Acknowledged } from "../../model/outcomes.js";
import { readValue } from "../arguments.js";
import { confirm } from "../confirm.js";
import { CommandError, EXIT, refused, usage } from "../exit.js";
import { unlessInterrupted } from "../interrupt.js";
import { printJson } from "../output/json.js";
import { withProgress } from "../output/progress.js";
import { fields } from "../output/table.js";
import { print } from "../output/terminal.js";
import type { Line } from "../output/text.js";
import { eventLines, overview, stepLines } from "../output/transaction.js";
import { block, changesBetween, inline } from "../output/values.js";
import { type CommonFlags, closeOnInterrupt, noTransaction, withSession } from "../session.js";
import { signatureOf } from "../signature.js";

interface Flags extends CommonFlags {
  readonly ref: string;
  readonly as: Verdict["as"];
  readonly state?: string;
  readonly result?: string;
  readonly reason?: string;
  readonly note?: string;
  readonly seen?: number;
  readonly wait: number;
}

export async function resolve(flags: Flags, signal: AbortSignal): Promise<number> {
  const verdict = await unlessInterrupted(verdictOf(flags), signal);
  return withSession(flags, signal, async (session) => {
    const { engine, admin } = session;
    const found = await admin.findTransaction(flags);
    if (found === undefined) throw noTransaction(flags);
    const details = found.details();
    const step = parkedStep(details, flags);
    await unlessInterrupted(admin.reviewVerdict(flags.ref, verdict, details.timeline.length), signal);
    const parked = defined(details.steps[step], "the parked step");
    const about = [...fields(overview(details, admin.now())), ...stepLines(parked, step), ...eventLines(details)];
    const changes = verdict.as === "done" ? await changeLines(admin, found, parked, verdict) : [];
    const warning = verdict.as === "retry" ? await admin.retryWarning(flags.ref) : undefined;
    const warnings = warning ? [`Warning: ${warning} Look it up at the provider first.`] : [];
    await confirm([...about, "", consequence(details, step, verdict), ...changes, ...warnings], flags, signal);
    // The key may have run out while the question stood.
    const lateWarning = verdict.as === "retry" && !warning ? await admin.retryWarning(flags.ref) : undefined;
    if (lateWarning) {
      throw new CommandError(
        EXIT.tooLate,
        `Nothing was changed. ${lateWarning} Look it up at the provider, and run this again.`,
      );
    }

    closeOnInterrupt(session, signal);
    // The verdict is about what was shown. Meanwhile it may have been resolved and parked again.
    const options = {
      seen: details.timeline.length,
      meta: signatureOf("resolve", flags.note),
      waitMs: flags.wait,
      signal,
    };
    const outcome = await withProgress("Resolving", () => engine.resolve(flags.ref, verdict, options));
    if (!outcome.ok) throw refused(outcome);
    const after = signal.aborted ? undefined : await engine.inspect(flags.ref);
    const error = after && trouble(after);
    if (flags.json) printJson({ ...outcome, error });
    else print([ending(outcome, after), ...(error ? [error] : [])]);
    signal.throwIfAborted();
    return outcome.status === "parked" ? EXIT.attention : EXIT.ok;
  });
}

async function verdictOf({ as, state, result, reason }: Flags): Promise<Verdict> {
  if (as !== "done" && (state ?? result) !== undefined) throw usage("--state and --result go only with --as done.");
  if (as !== "failed" && reason !== undefined) throw usage("--reason goes only with --as failed. Use --note.");
  if (state === "@-" && result === "@-") throw usage("Only one of --state and --result can come from stdin.");
  if (as === "done")
    return { as, state: await readValue("--state", state), result: await readValue("--result", result) };
  return as === "failed" ? { as, reason } : { as };
}

/** Refuses, before any question is asked, a verdict that does not fit what is parked. */
function parkedStep({ ref, status, current, timeline }: TransactionDetails, flags: Flags): number {
  if (status !== "parked" || current === undefined) {
    throw new CommandError(EXIT.tooLate, `Transaction ${ref} is ${status}. Only a parked one can be resolved.`);
  }
  if ((flags.seen ?? timeline.length) !== timeline.length) {
    throw new CommandError(EXIT.tooLate, `Transaction ${ref} has moved on since you looked. Run earnest show again.`);
  }
  if (current.phase === "undo" && (flags.state ?? flags.result) !== undefined) {
    throw usage(`It is the undo of step ${current.step} that is parked. Leave out --state and --result.`);
  }
  if (current.phase === "commit" && flags.as === "done" && flags.state === undefined) {
    throw usage(
      "--as done needs --state: the entity's whole state after the effect. Start from input.state in earnest show --json.",
    );
  }
  return current.step;
}

function consequence({ current, steps }: TransactionDetails, step: number, { as }: Verdict): string {
  const effects = (some: StepDetails[]): number => some.filter(({ kind }) => kind === "action").length;
  const [earlier, later] = [effects(steps.slice(0, step)), effects(steps.slice(step + 1))];
  const backwards = `The transaction aborts${earlier > 0 ? `, after undoing ${counted(earlier, "earlier effect")}` : ""}.`;
  if (current?.phase === "undo") {
    if (as === "retry") return `This has the undo of step ${step} tried again, with the same idempotency key.`;
    const finding = as === "done" ? "has been undone" : "will not be undone, so its effect stays";
    return `This records that step ${step} ${finding}. ${backwards}`;
  }
  if (as === "retry") {
    return `This has step ${step} tried again, with the same idempotency key. If the provider has forgotten the key, the effect can happen twice.`;
  }
  if (as === "failed") return `This records that the effect of step ${step} did not happen. ${backwards}`;
  const forwards = later > 0 ? `goes on to run ${counted(later, "more effect")}` : "commits";
  return `This records that the effect of step ${step} happened. The transaction ${forwards}.`;
}

/** The state replaces the old one whole, so a property that was forgotten must be plain to see. */
async function changeLines(
  admin: Admin,
  found: FoundTransaction,
  step: StepDetails,
  verdict: Verdict & { as: "done" },
): Promise<Line[]> {
  const input = await found.parkedInput();
  if (input === undefined) return [];
  const changes = changesBetween(input.state, verdict.state, inline);
  const lines = fields(
    [
      [named(step), changes.length > 0 ? changes : "no change"],
      ["Result", block(verdict.result)],
    ],
    "  ",
  );
  if (admin.hasCodeFor(step.entity)) return lines;
  const { version, nextVersion } = input;
  const shapes =
    version === nextVersion ? "" : ` It must have the shape of version ${nextVersion}, but the old one has ${version}.`;
  return [...lines, `Without the entity's code (--app), no schema checks this state.${shapes}`];
}

function ending({ ref, status }: Acknowledged, details: TransactionDetails | undefined): string {
  if (status === "parked") return `Transaction ${ref} is parked again.`;
  const isOver = (status === "committed" || status === "aborted") && details?.dueAt === undefined;
  const rest = " The application's recovery will carry on with it, or run earnest recover --app <module>.";
  return `Transaction ${ref} is ${status}.${isOver ? "" : rest}`;
}
