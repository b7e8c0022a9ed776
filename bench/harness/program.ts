import { statSync } from "node:fs";
import { type Command, InvalidArgumentError } from "commander";
import { wholeNumber } from "../../src/bench/flags.js";

export interface RoundFlags {
  readonly folder: string;
  readonly rounds: number;
  readonly roundMs: number;
}

export function addFolderFlag(command: Command): Command {
  return command.option("--folder <path>", "a folder on the disk to measure", existingFolder, ".");
}

export function addRoundFlags(command: Command): Command {
  return addFolderFlag(command)
    .option("--rounds <n>", "how many rounds are measured", wholeNumber(1, 1_000), 21)
    .option("--round-ms <ms>", "how long a contender's turn lasts", wholeNumber(1, 60_000), 300);
}

function existingFolder(path: string): string {
  if (statSync(path, { throwIfNoEntry: false })?.isDirectory()) return path;
  throw new InvalidArgumentError("There is no such folder.");
}
