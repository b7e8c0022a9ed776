import type { Store } from "earnest-store";
import { memoryStore } from "earnest-store/memory";
import { inject } from "vitest";
import { memoryFolder } from "../../tools/memory-folder.js";
import { type Locator, storeAt } from "./locator.js";
import { postgresUrl, scratchSchema } from "./postgres.js";
import { scratchPath } from "./scratch.js";

declare module "vitest" {
  interface ProvidedContext {
    withoutPostgres?: boolean;
  }
}

/** Both methods make an empty store that is removed when the current test ends. */
export interface Backend {
  name: string;
  create(): Store;
}

export interface DurableBackend extends Backend {
  locate(): Locator;
}

function durable(name: string, locate: () => Locator): DurableBackend {
  return { name, locate, create: () => storeAt(locate()) };
}

const postgres = durable("postgres", () => ({ kind: "postgres", url: postgresUrl(), schema: scratchSchema() }));

/** For tests that share a store with other processes, or kill them. SQLite's file is on the disk. */
export const durableBackends = [durable("sqlite", () => ({ kind: "sqlite", path: scratchPath("store.db") })), postgres];

const serverless: Backend[] = [
  { name: "memory", create: memoryStore },
  durable("sqlite", () => ({ kind: "sqlite", path: scratchPath("store.db", memoryFolder()) })),
];

/**
 * For tests of behaviour within one process. They cannot tell whether a flush reached a disk, so SQLite's file is in
 * memory. The configuration of `npm run test:quick` leaves PostgreSQL out.
 */
export const backends: Backend[] = inject("withoutPostgres") ? serverless : [...serverless, postgres];
