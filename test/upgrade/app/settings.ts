/** What a process of the app is started with. All of app/ uses only the oldest release's API, and runs on any version. */

import type { Store } from "earnest-store";
import { type Locator, storeAt } from "../../support/locator.js";

export interface Settings {
  readonly version: string;
  /** A durable store, or the URL of a module that exports `memoryStore`. */
  readonly store: Locator | { readonly kind: "module"; readonly url: string };
  readonly ledger: string;
}

export const settings: Settings = JSON.parse(process.argv[2] as string);

export const store: Store =
  settings.store.kind === "module" ? (await import(settings.store.url)).memoryStore() : storeAt(settings.store);
