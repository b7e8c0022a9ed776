/** Calls between a benchmark and the processes in which it does its work. */

import { type ChildProcess, fork } from "node:child_process";
import { extname } from "node:path";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";
import { redact } from "../admin/redact.js";
import { messageOf } from "../base/errors.js";

type Methods = Record<string, (argument: never) => Promise<unknown>>;
type Reply = { readonly value: unknown } | { readonly error: string };

const EXIT_WITHIN_MS = 5_000;

/** A file beside another, with the same extension, so that it is found in the source and in the build alike. */
export function sibling(url: string, name: string): string {
  return fileURLToPath(new URL(name + extname(url), url));
}

/** A process that runs `serve`. It takes one call at a time. */
export class Child<Served extends Methods> {
  readonly #process: ChildProcess;
  /** Resolves with how it ended. */
  readonly #ended: Promise<string>;
  readonly #signal: AbortSignal;
  #onReply: (reply: Reply) => void = () => {};

  /** The signal kills the process. */
  constructor(path: string, signal: AbortSignal) {
    signal.throwIfAborted();
    this.#signal = signal;
    // Detached, so that Ctrl-C reaches only the parent, which must outlive its children to clean up.
    const detached = process.platform !== "win32";
    const child = fork(path, { serialization: "advanced", stdio: ["ignore", "pipe", "pipe", "ipc"], detached });
    this.#process = child;
    // What a store logs must neither spoil the JSON on standard output nor show a password.
    for (const input of [child.stdout, child.stderr]) {
      if (input) createInterface({ input }).on("line", (line) => console.error(redact(line)));
    }
    const kill = (): boolean => child.kill("SIGKILL");
    signal.addEventListener("abort", kill);
    this.#ended = new Promise<string>((resolve) => {
      child.on("exit", (code, killedBy) => resolve(killedBy ?? `exit code ${code}`));
      child.on("error", (error) => resolve(error.message));
    }).then((how) => {
      signal.removeEventListener("abort", kill);
      this.#onReply({ error: `A benchmark process ended unexpectedly (${how}).` });
      return how;
    });
    child.on("message", (reply: Reply) => this.#onReply(reply));
  }

  async call<Name extends keyof Served & string>(
    name: Name,
    ...[argument]: Parameters<Served[Name]>
  ): Promise<Awaited<ReturnType<Served[Name]>>> {
    const reply = await new Promise<Reply>((resolve) => {
      this.#onReply = resolve;
      this.#process.send({ name, argument }, (error) => {
        if (error) resolve({ error: "A benchmark process ended unexpectedly." });
      });
    });
    this.#signal.throwIfAborted();
    if ("error" in reply) throw new Error(reply.error);
    return reply.value as Awaited<ReturnType<Served[Name]>>;
  }

  /** Resolves once the process is gone, and so can write no more. */
  async stop(): Promise<void> {
    if (this.#process.connected) this.#process.disconnect();
    const timer = setTimeout(() => this.#process.kill("SIGKILL"), EXIT_WITHIN_MS);
    await this.#ended;
    clearTimeout(timer);
  }
}

/** Answers the parent's calls, and ends this process when the parent lets go or dies. */
export function serve(methods: Methods): void {
  process.on("disconnect", () => process.exit());
  process.on("message", async ({ name, argument }: { name: string; argument: never }) => {
    let reply: Reply;
    try {
      reply = { value: await methods[name]?.(argument) };
    } catch (error) {
      reply = { error: messageOf(error) };
    }
    if (process.connected) process.send?.(reply);
  });
}
