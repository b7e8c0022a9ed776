import { figure, megabytes, percent } from "../../src/base/format.js";
import { table } from "../../src/bench/table.js";
import type { Results } from "./cases.js";
import type { Cost } from "./cost.js";

export interface StoreResults {
  readonly store: string;
  readonly small: Results;
  readonly large: Results;
  readonly pruning: Cost;
}

export interface Sizes {
  readonly small: number;
  readonly large: number;
  readonly largeStates: number;
}

type Timed = { [Name in keyof Results]: Results[Name] extends Cost ? Name : never }[keyof Results];

const MOST_RATIO = 15;
const MOST_BLOCK_SHARE = 0.05;

const PASSES: [Timed, string][] = [
  ["orphans", "Orphans"],
  ["expiredHolds", "Expired holds"],
  ["retries", "Retries"],
];
const OTHERS: [Timed, string][] = [
  ["effectsInFlight", "Slow effects in flight"],
  ["entityPage", "One page of all entities"],
  ["transactionPage", "One page of all retries"],
  ["status", "The reads of `earnest status`"],
  ["burst", "A burst of calls gives up"],
];

const ms = (value: number): string => `${figure(value)} ms`;
const times = (value: number): string => `${figure(value)} ×`;

function growth(small: Cost, large: Cost): string[] {
  return [ms(small.ms), ms(large.ms), times(large.ms / small.ms), times(large.cpuMs / small.cpuMs), ms(large.blockMs)];
}

function passRows({ store, small, large }: StoreResults): string[][] {
  return PASSES.map(([name, label]) => {
    const blockShare = large[name].blockMs / large[name].ms;
    const isMet = large[name].ms / small[name].ms <= MOST_RATIO && blockShare <= MOST_BLOCK_SHARE;
    return [store, label, ...growth(small[name], large[name]), percent(blockShare), isMet ? "met" : "missed"];
  });
}

function otherRows({ store, small, large }: StoreResults): string[][] {
  return OTHERS.map(([name, label]) => [store, label, ...growth(small[name], large[name])]);
}

function rateRows({ store, small, large }: StoreResults): string[][] {
  const both = [small, large];
  return [
    [store, "Ordinary calls beside retries", ...both.map(({ callsPerSecond }) => `${figure(callsPerSecond)}/s`)],
    [store, "CPU time a second, idle beside orphans", ...both.map(({ idleCpuMsPerSecond }) => ms(idleCpuMsPerSecond))],
  ];
}

function pruningRow({ store, pruning }: StoreResults): string[] {
  return [store, ms(pruning.ms), ms(pruning.blockMs), `${megabytes(pruning.peakResidentBytes)} MB`];
}

/** Tables in Markdown. */
export function renderResults(all: readonly StoreResults[], sizes: Sizes): string {
  const bySize = [figure(sizes.small), figure(sizes.large)];
  const growthHeadings = [...bySize, "Ratio", "CPU ratio", "Longest block"];
  return [
    table(["Store", "One pass over", ...growthHeadings, "Its share", "Verdict"], all.flatMap(passRows)),
    table(["Store", "Case", ...growthHeadings], all.flatMap(otherRows)),
    table(["Store", "Case", ...bySize], all.flatMap(rateRows)),
    table(
      ["Store", `Pruning ${figure(sizes.largeStates)} states of 1 MiB`, "Longest block", "Peak resident"],
      all.map(pruningRow),
    ),
  ].join("\n\n");
}
