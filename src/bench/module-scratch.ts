import { pathToFileURL } from "node:url";
import { messageOf, type Store } from "../store/contract.js";
import { SCRATCH_PREFIX } from "./workload.js";

/** A store of the benchmark's own, on the same disk or server as the user's. */
export interface Scratch {
  /** Fails if the target cannot be used. It creates nothing. */
  check(): Promise<void>;
  store(): Promise<Store>;
  /** Works from any process, however little was created. Resolves with a note if something has to stay. */
  remove(): Promise<string | undefined>;
}

interface StoreModule {
  readonly scratchStore?: (name: string) => unknown;
  readonly removeScratch?: (name: string) => unknown;
  readonly store?: unknown;
  readonly default?: { readonly store?: unknown } | null;
}

const EXPORTS = "Export an empty store (as default or as store), or scratchStore(name) and removeScratch(name).";

/**
 * Nothing tells where a module's store keeps its rows, so the module is not trusted: a store that holds anything but a
 * benchmark's entities is neither written to nor removed.
 */
export async function moduleScratch(path: string, name: string): Promise<Scratch> {
  const loaded: StoreModule = await import(pathToFileURL(path).href).catch((cause: unknown) => {
    throw new Error(`Cannot import ${path}: ${messageOf(cause)}`, { cause });
  });
  const { scratchStore, removeScratch } = loaded;
  const makesScratch = typeof scratchStore === "function" && typeof removeScratch === "function";
  if (!makesScratch && (scratchStore !== undefined || removeScratch !== undefined)) {
    throw new Error(`${path} must export both scratchStore and removeScratch as functions, or neither.`);
  }
  const exported = makesScratch ? await scratchStore(name) : (loaded.store ?? loaded.default?.store ?? loaded.default);
  const store = await (typeof exported === "function" ? exported() : exported);
  if (!isStore(store)) throw new Error(`${path} gives no store. ${EXPORTS}`);

  const check = async (): Promise<void> => {
    if ((await contentsOf(store)) !== "other") return;
    throw new Error(`The store of ${path} holds data, so the benchmark leaves it alone. ${EXPORTS}`);
  };
  return {
    check,
    store: async () => store,
    async remove() {
      if (!makesScratch) {
        if ((await contentsOf(store)) === "nothing") return undefined;
        return `The entities named ${SCRATCH_PREFIX}* stay in the store of ${path}, which exports no removeScratch.`;
      }
      await check();
      await removeScratch(name);
      return undefined;
    },
  };
}

function isStore(value: unknown): value is Store {
  return typeof (value as Partial<Store> | null | undefined)?.open === "function";
}

async function contentsOf(store: Store): Promise<"nothing" | "scratch" | "other"> {
  const connection = await store.open({ create: false }).catch((error: unknown) => {
    if ((error as { code?: unknown } | null)?.code === "store-missing") return undefined;
    throw error;
  });
  if (connection === undefined) return "nothing";
  try {
    // Heads are in order, so any other entity is either the very first or the first after the benchmark's.
    const [first] = await connection.entities({ entity: "", id: "" }, 1);
    if (first === undefined) return (await connection.transactions({ limit: 1 })).length === 0 ? "nothing" : "other";
    const later = await connection.entities({ entity: `${SCRATCH_PREFIX}~`, id: "" }, 1);
    return first.entity.startsWith(SCRATCH_PREFIX) && later.length === 0 ? "scratch" : "other";
  } finally {
    await connection.close();
  }
}
