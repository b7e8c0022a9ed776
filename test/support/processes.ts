/** Child processes that a test calls like objects, and may kill. It imports nothing of vitest. */

import { type ChildProcess, execFile, fork } from "node:child_process";
import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";

export const ROOT = fileURLToPath(new URL("../..", import.meta.url));

type Commands = Record<string, (...args: never[]) => unknown>;
type Call = { id: number; name: string; args: never[] };
type Reply = { id: number; value?: unknown; error?: { message: string; code?: string } };

/** The id of the reply that nobody asked for, which says that the child is listening. */
const READY = 0;

/** Runs a program to its end and returns its output. If it fails, the error holds everything it printed. */
export async function run(program: string, args: string[], cwd = ROOT, env: NodeJS.ProcessEnv = {}): Promise<string> {
  try {
    return (await promisify(execFile)(program, args, { cwd, env: { ...process.env, ...env } })).stdout;
  } catch (error) {
    const { message, stdout = "" } = error as Error & { stdout?: string };
    throw new Error(`${message}\n${stdout}`);
  }
}

export async function until(what: string, condition: () => unknown, timeoutMs = 45_000): Promise<void> {
  for (const deadline = Date.now() + timeoutMs; !(await condition()); await sleep(25)) {
    if (Date.now() > deadline) throw new Error(`Gave up waiting until ${what}.`);
  }
}

/** The child's half: answers its parent's calls. Nothing here keeps it alive once the parent disconnects. */
export function answerCalls(commands: Commands): void {
  const send = (reply: Reply): unknown => process.send?.(reply, () => {});
  process.on("message", async ({ id, name, args }: Call) => {
    try {
      send({ id, value: await commands[name]?.(...args) });
    } catch (error) {
      const { stack, code } = error as NodeJS.ErrnoException;
      send({ id, error: { message: stack ?? String(error), code } });
    }
  });
  send({ id: READY });
}

/** A call to a child that dies first is rejected with the code `died`. */
export class Child<Api extends Commands> {
  readonly process: ChildProcess;
  readonly exited: Promise<unknown>;
  readonly ready: Promise<unknown>;
  stderr = "";
  readonly #waiting = new Map<number, (reply: Reply) => void>();
  #lastId = READY;

  /** The script is JavaScript, and finds `settings` as JSON in its first argument. */
  constructor(script: string, settings: unknown) {
    this.process = fork(script, [JSON.stringify(settings)], {
      cwd: ROOT,
      execArgv: [],
      serialization: "advanced",
      stdio: ["ignore", "inherit", "pipe", "ipc"],
    });
    this.process.stderr?.on("data", (chunk) => {
      this.stderr += chunk;
    });
    this.process.on("message", (reply: Reply) => this.#waiting.get(reply.id)?.(reply));
    this.ready = this.#replyTo(READY);
    const printed = once(this.process.stderr as NodeJS.ReadableStream, "close");
    this.exited = Promise.all([once(this.process, "exit"), printed]).then(() => {
      for (const [id, settle] of this.#waiting) settle({ id, error: this.#death() });
    });
  }

  get alive(): boolean {
    return this.process.exitCode === null && this.process.signalCode === null;
  }

  call<Name extends keyof Api>(name: Name, ...args: Parameters<Api[Name]>): Promise<Awaited<ReturnType<Api[Name]>>> {
    const id = ++this.#lastId;
    const reply = this.#replyTo(id);
    // A send fails only if the child is dying, and its exit then rejects the call.
    if (this.alive) this.process.send({ id, name, args }, () => {});
    else this.#waiting.get(id)?.({ id, error: this.#death() });
    return reply as Promise<Awaited<ReturnType<Api[Name]>>>;
  }

  async kill(): Promise<void> {
    this.process.kill("SIGKILL");
    await this.exited;
  }

  #death(): Reply["error"] {
    return { code: "died", message: `The child ended before it answered.\n${this.stderr}` };
  }

  #replyTo(id: number): Promise<unknown> {
    return new Promise((resolve, reject) => {
      this.#waiting.set(id, ({ value, error }) => {
        this.#waiting.delete(id);
        if (error) reject(Object.assign(new Error(error.message), { code: error.code }));
        else resolve(value);
      });
    });
  }
}
