import { setMaxListeners } from "node:events";
import { constants } from "node:os";
import { redact } from "../admin/redact.js";
import { messageOf } from "../base/errors.js";

const SIGNALS = ["SIGINT", "SIGTERM", "SIGHUP"] as const;

/**
 * Runs a benchmark as a program's whole job: reports its failure and sets the exit code. Ctrl-C fires the signal in
 * place of ending the process, so that the work can remove its scratch data.
 */
export async function runInterruptibly(work: (signal: AbortSignal) => Promise<void>): Promise<void> {
  const controller = new AbortController();
  setMaxListeners(0, controller.signal);
  let exitCode = 1;
  const interrupt = (signal: (typeof SIGNALS)[number]): void => {
    exitCode = 128 + constants.signals[signal];
    controller.abort(new Error("Interrupted."));
  };
  // A closed pipe, as after `| head`, would otherwise end the process with the scratch data in place.
  const outputClosed = (): void => controller.abort(new Error("The output was closed."));
  const outputs = [process.stdout, process.stderr];
  for (const signal of SIGNALS) process.on(signal, interrupt);
  for (const output of outputs) output.on("error", outputClosed);
  try {
    await work(controller.signal);
  } catch (error) {
    console.error(`error: ${redact(messageOf(error))}`);
    process.exitCode = exitCode;
  } finally {
    for (const signal of SIGNALS) process.off(signal, interrupt);
    for (const output of outputs) output.off("error", outputClosed);
  }
}
