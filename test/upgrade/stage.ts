/** An empty store and a provider's ledger, which processes of any version share until the test ends. */

import { writeFileSync } from "node:fs";
import { expect, onTestFinished } from "vitest";
import type { Locator } from "../support/locator.js";
import { postgresUrl, scratchSchema } from "../support/postgres.js";
import { Child, run } from "../support/processes.js";
import { scratchPath } from "../support/scratch.js";
import { type LedgerLine, readLedger } from "./app/ledger.js";
import type { Settings } from "./app/settings.js";
import type { Commands } from "./app/worker.js";
import { manifestOf, packagePath, projectPath, RELEASES, TODAY } from "./versions.js";

const KINDS = ["sqlite", "postgres"] as const;

export const RELEASES_ON_STORES = RELEASES.flatMap((release) => KINDS.map((kind) => ({ release, kind })));

/** While an upgrade rolls out, work passes both ways. */
export const HANDOVERS = RELEASES_ON_STORES.flatMap((pair) => [
  { ...pair, from: pair.release, to: TODAY },
  { ...pair, from: TODAY, to: pair.release },
]);

export function scratchLocator(kind: Locator["kind"]): Locator {
  if (kind === "sqlite") return { kind, path: scratchPath("store.db") };
  return { kind, url: postgresUrl(), schema: scratchSchema() };
}

export class Stage {
  readonly #store: Settings["store"];
  readonly #ledger = scratchPath("ledger.jsonl");

  constructor(store: Settings["store"]) {
    this.#store = store;
    writeFileSync(this.#ledger, "");
  }

  get ledger(): LedgerLine[] {
    return readLedger(this.#ledger);
  }

  async start<Api extends Record<string, (...args: never[]) => unknown> = Commands>(
    version: string,
    script = "app/worker.js",
  ): Promise<Child<Api>> {
    const settings: Settings = { version, store: this.#store, ledger: this.#ledger };
    const child = new Child<Api>(projectPath(version, "test/upgrade", script), settings);
    onTestFinished(() => child.kill());
    await child.ready;
    return child;
  }

  /** Runs `earnest verify` of each version. */
  async verify(...versions: string[]): Promise<void> {
    const store = this.#store;
    if (store.kind === "module") throw new Error("The command cannot open a store that lives in another process.");
    const flags = store.kind === "sqlite" ? ["--store", store.path] : ["--store", store.url, "--schema", store.schema];
    for (const version of versions) {
      const command = packagePath(version, manifestOf(version).bin.earnest);
      const report = JSON.parse(await run(process.execPath, [command, "verify", "--json", ...flags]));
      expect(report).toMatchObject({ ok: true, problems: [] });
      expect(report.checked.transactions).toBeGreaterThan(0);
    }
  }
}
