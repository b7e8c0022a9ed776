/** What a process of the app is started with. All of app/ uses only the oldest release's API, and runs on any version. */

import type { Store } from "earnest-store";
import { type Locator, storeAt } from "../../support/locator.js";

export interface Settings {
  readonly version: string;
  /** A durable store, or the URL of a module that exports `memoryStore`. */
  readonly store: Locator | { readonly kind: "module"; readonly url: string };
  readonly ledger: string;
  /** Opens the store at the start and never again, as a service that runs through an upgrade does. */
  readonly staysOpen: boolean;
}

export const settings: Settings = JSON.parse(process.argv[2] as string);

async function keptOpen(real: Store): Promise<Store> {
  const connection = await real.open();
  return { name: real.name, open: async () => ({ ...connection, close: async () => {} }) };
}

const located: Store =
  settings.store.kind === "module" ? (await import(settings.store.url)).memoryStore() : storeAt(settings.store);

export const store: Store = settings.staysOpen ? await keptOpen(located) : located;
