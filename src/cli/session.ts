import { openEngine } from "../api/create-engine.js";
import { partsOf } from "../api/engine.js";
import type { Engine } from "../api/types.js";
import type { EngineParts } from "../api/wiring.js";
import { EarnestError } from "../base/errors.js";
import { resolveSettings } from "../engine/runtime/settings.js";
import type { StoredTransaction } from "../store/contract.js";
import { NONE } from "../store/reader.js";
import { loadApp } from "./app.js";
import { CommandError, EXIT, usage } from "./exit.js";
import { unlessInterrupted } from "./interrupt.js";
import { isPostgres, type Location, storeAt } from "./location.js";
import { tell, warn } from "./output/terminal.js";

/** The flags that any command may be given. */
export interface CommonFlags extends Location {
  readonly json?: boolean;
  readonly app?: string;
  readonly yes?: boolean;
}

export interface Session {
  readonly engine: Engine;
  readonly core: EngineParts;
  /** The store's name, which holds no password. */
  readonly name: string;
}

export interface SessionOptions {
  readonly recovery?: boolean | undefined;
  readonly create?: boolean | undefined;
  readonly onError?: (error: Error) => void;
}

/** Opens the store for one command. Unless told to, it neither creates the store nor recovers anything. */
export async function withSession<Result>(
  flags: CommonFlags,
  signal: AbortSignal,
  work: (session: Session) => Promise<Result>,
  options: SessionOptions = {},
): Promise<Result> {
  const session = await unlessInterrupted(open(flags, options), signal);
  try {
    return await work(session);
  } finally {
    await session.engine.close();
  }
}

async function open(flags: CommonFlags, options: SessionOptions): Promise<Session> {
  const { recovery = false, create = false, onError = (error: Error) => warn(error.message) } = options;
  const store = await storeAt(flags);
  const app = flags.app ? await loadApp(flags.app) : {};
  const engine = await openEngine(store, resolveSettings({ ...app, store, recovery, onError }), create).catch(
    (error) => {
      if (!(error instanceof EarnestError) || !error.message.includes("holds no Earnest store")) throw error;
      const hint = isPostgres(flags.store ?? "")
        ? "--schema names another."
        : "If it has a prefix, give --table-prefix.";
      throw new CommandError(EXIT.failed, `${error.message} ${hint}`);
    },
  );
  return { engine, core: partsOf(engine), name: store.name };
}

/** For work that only closing the engine can stop. Effects under way get the engine's grace period. */
export function closeOnInterrupt({ engine }: Session, signal: AbortSignal): void {
  signal.throwIfAborted();
  signal.addEventListener("abort", () => {
    tell(["Finishing what is under way. Interrupt again to stop at once."]);
    // `withSession` waits for the same promise, and reports its failure.
    engine.close().catch(() => {});
  });
}

export interface Target {
  readonly ref?: string | undefined;
  readonly key?: string | undefined;
}

export function checkTarget({ ref, key }: Target): void {
  if ((ref === undefined) === (key === undefined)) throw usage("Give either a transaction's ref or --key.");
}

export async function findTransaction(core: EngineParts, { ref, key }: Target): Promise<StoredTransaction | undefined> {
  const { refs, keys } = await core.reader.read(NONE, ref ? [ref] : NONE, key ? [key] : NONE);
  return refs[0] ?? keys[0];
}

export function noTransaction({ ref, key }: Target): CommandError {
  const which = ref ?? `with the key ${key}`;
  return new CommandError(EXIT.notFound, `There is no transaction ${which}. It may have been pruned.`);
}
