import { figure } from "../../src/base/format.js";
import { describeMachine, quantile } from "../../src/bench/machine.js";
import { table } from "../../src/bench/table.js";
import { type ArenaOptions, medianRate, type Rounds } from "./arena.js";

export type Goal = { readonly atLeast: number } | { readonly atMost: number };

export interface Comparison {
  readonly name: string;
  readonly ours: Rounds;
  readonly against: string;
  readonly theirs: Rounds;
  /** Compares the time that one operation takes, in place of the rate. */
  readonly byCost?: boolean;
  readonly goal?: Goal;
}

/** The cells of a line in the table of results. */
export interface Row {
  readonly name: string;
  readonly figure: string;
  readonly against?: string;
  readonly theirs?: string;
  readonly ratio?: string;
  readonly spread?: string;
  readonly goal?: string;
  readonly met?: boolean | undefined;
}

/** The ratio is the median of each round's own ratio, so drift between rounds cancels out. */
export function compare({ name, ours, against, theirs, byCost, goal }: Comparison): Row {
  const ratios = ours.map(
    (round, at) => (round.perSecond / (theirs[at]?.perSecond ?? Number.NaN)) ** (byCost ? -1 : 1),
  );
  const ratio = quantile(ratios, 0.5);
  const show = (rounds: Rounds): string =>
    byCost ? `${figure(1_000 / medianRate(rounds))} ms` : `${figure(medianRate(rounds))}/s`;
  return {
    name,
    figure: show(ours),
    against,
    theirs: show(theirs),
    ratio: `${figure(ratio)} ×`,
    spread: `${figure(quantile(ratios, 0.25))} to ${figure(quantile(ratios, 0.75))}`,
    ...(goal && judge(ratio, goal, "×")),
  };
}

export function judge(value: number, goal: Goal, unit: string): Pick<Row, "goal" | "met"> {
  if ("atLeast" in goal) return { goal: `≥ ${goal.atLeast} ${unit}`, met: value >= goal.atLeast };
  return { goal: `≤ ${goal.atMost} ${unit}`, met: value <= goal.atMost };
}

export function renderRows(rows: readonly Row[]): string {
  const verdict = (met: boolean | undefined): string => (met === undefined ? "" : met ? "met" : "missed");
  return table(
    ["Case", "Earnest", "Against", "Its figure", "Ratio", "Middle half", "Target", "Verdict"],
    rows.map((row) =>
      [row.name, row.figure, row.against, row.theirs, row.ratio, row.spread, row.goal, verdict(row.met)].map(
        (cell) => cell ?? "",
      ),
    ),
  );
}

export function describeMethod({ rounds, roundMs, fsyncsMs }: ArenaOptions): string {
  const [least, median, most] = [0, 0.5, 1].map((fraction) => figure(quantile(fsyncsMs, fraction)));
  return [
    `Medians of ${rounds} interleaved rounds of ${roundMs} ms. Each contender's data was checked afterwards.`,
    `${describeMachine()}. An fsync took ${median} ms (${least} to ${most}).`,
  ].join("\n");
}
