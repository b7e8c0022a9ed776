#!/usr/bin/env node
import { CommanderError } from "commander";
import { messageOf } from "../base/errors.js";
import { EXIT, exitCodeOf } from "./exit.js";
import { flushed, ignoreClosedPipes, tell } from "./output/terminal.js";
import { createProgram } from "./program.js";

function fail(error: unknown): void {
  // Commander has already said what it had to say.
  if (error instanceof CommanderError) process.exitCode = error.exitCode === 0 ? EXIT.ok : EXIT.usage;
  else {
    tell([[{ text: "error: ", tone: "bad" }, messageOf(error)]]);
    process.exitCode = exitCodeOf(error);
  }
}

/** The application's module may have opened pools and timers that would keep the process alive. */
async function exit(): Promise<never> {
  await flushed();
  process.exit();
}

ignoreClosedPipes();
// Node's own report would print the error's properties, where drivers keep URLs with their passwords.
process.on("uncaughtException", (error) => {
  fail(error);
  void exit();
});
await createProgram().parseAsync().catch(fail);
await exit();
