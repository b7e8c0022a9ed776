import { setMaxListeners } from "node:events";
import { redact } from "../admin/redact.js";
import { messageOf } from "../base/errors.js";
import { abortOnInterrupt, Interrupted } from "../base/interrupt.js";

const SIGNALS = ["SIGINT", "SIGTERM", "SIGHUP"] as const;

/**
 * Runs a benchmark as a program's whole job: reports its failure and sets the exit code. Ctrl-C fires the signal in
 * place of ending the process, so that the work can remove its scratch data.
 */
export async function runInterruptibly(work: (signal: AbortSignal) => Promise<void>): Promise<void> {
  const controller = new AbortController();
  setMaxListeners(0, controller.signal);
  const stopListening = abortOnInterrupt(controller, { signals: SIGNALS, exitOnSecond: false });
  // A closed pipe, as after `| head`, would otherwise end the process with the scratch data in place.
  const outputClosed = (): void => controller.abort(new Error("The output was closed."));
  const outputs = [process.stdout, process.stderr];
  for (const output of outputs) output.on("error", outputClosed);
  try {
    await work(controller.signal);
  } catch (error) {
    console.error(`error: ${redact(messageOf(error))}`);
    const { reason } = controller.signal;
    process.exitCode = reason instanceof Interrupted ? reason.exitCode : 1;
  } finally {
    stopListening();
    for (const output of outputs) output.off("error", outputClosed);
  }
}
