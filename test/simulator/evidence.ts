/** What the audits are given. */

import type { TransactionDetails } from "earnest-store";
import type { Clients, Intent } from "./clients.js";
import type { Database, Moment } from "./database.js";
import type { Provider } from "./provider.js";
import type { World } from "./world.js";

export interface Run {
  world: World;
  database: Database;
  provider: Provider;
  clients: Clients;
}

export interface Evidence extends Run {
  records: Map<string, TransactionDetails>;
  intentOf(ref: string | undefined): Intent | undefined;
  /** The commit of an intent, if it had one. */
  commitOf(intent: Intent): Moment | undefined;
}
