/** Runs the workloads on one build of the package, which it loads from a folder. */

import { randomUUID } from "node:crypto";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import type * as Earnest from "earnest-store";
import type * as Memory from "earnest-store/memory";
import type * as Postgres from "earnest-store/postgres";
import type * as Sqlite from "earnest-store/sqlite";
import { serve } from "../../src/bench/child.js";

export interface Opening {
  /** A checkout in which `npm run build` has been run. */
  readonly build: string;
  readonly store: "memory" | "sqlite" | "postgres";
  readonly folder: string;
  readonly postgres: { readonly url: string; readonly schema: string };
}

export interface Round {
  readonly workload: "checkouts" | "hot-update" | "hot-action";
  readonly callers: number;
  readonly durationMs: number;
}

function load<Module>(build: string, entry: string): Promise<Module> {
  const { exports } = JSON.parse(readFileSync(join(build, "package.json"), "utf8"));
  return import(pathToFileURL(join(build, exports[entry].default)).href);
}

async function storeOf({ build, store, folder, postgres }: Opening): Promise<Earnest.Store> {
  if (store === "memory") return (await load<typeof Memory>(build, "./memory")).memoryStore();
  if (store === "sqlite") return (await load<typeof Sqlite>(build, "./sqlite")).sqliteStore(join(folder, "shop.db"));
  return (await load<typeof Postgres>(build, "./postgres")).postgresStore(postgres);
}

async function openShop(opening: Opening): Promise<Record<Round["workload"], () => Promise<unknown>>> {
  const { createEngine, defineEntity, unwrap } = await load<typeof Earnest>(opening.build, ".");
  const Checkout = defineEntity<{ status: string; cents: number }>("checkout");
  const addItem = Checkout.update("addItem", (state, cents: number) => ({ ...state, cents: state.cents + cents }));
  const pay = Checkout.action("pay", {
    prepare: ({ cents }) => ({ cents }),
    commit: async (state, _plan, { idempotencyKey }) => ({
      state: { ...state, status: "paid" },
      result: idempotencyKey,
    }),
  });
  const engine = await createEngine({ store: await storeOf(opening), actions: [addItem, pay] });
  unwrap(await engine.create(Checkout, "hot", { status: "open", cents: 0 }));
  return {
    async checkouts() {
      const id = randomUUID();
      unwrap(await engine.create(Checkout, id, { status: "open", cents: 0 }));
      const { revision } = unwrap(await engine.apply(addItem, id, 4200));
      unwrap(await engine.apply(pay, id, undefined, { revision, key: randomUUID() }));
    },
    "hot-update": async () => unwrap(await engine.apply(addItem, "hot", 1)),
    "hot-action": async () => unwrap(await engine.apply(pay, "hot")),
  };
}

let shop: Awaited<ReturnType<typeof openShop>>;

const methods = {
  async open(opening: Opening): Promise<void> {
    shop = await openShop(opening);
  },
  /** Answers how many ran in a second. */
  async round({ workload, callers, durationMs }: Round): Promise<number> {
    const start = performance.now();
    let count = 0;
    const call = async (): Promise<void> => {
      for (; performance.now() - start < durationMs; count++) await shop[workload]();
    };
    await Promise.all(Array.from({ length: callers }, call));
    return (count * 1_000) / (performance.now() - start);
  },
};

export type WorkerMethods = typeof methods;

serve(methods);
