import { batchOf } from "./batches.js";
import type { Database } from "./database.js";
import { CLOCK_ERROR_MS, type World } from "./world.js";

/** One engine dates the first attempt, and another may judge the last. */
const SLACK_MS = 2 * CLOCK_ERROR_MS;

interface Uses {
  readonly firstAt: number;
  /** How many verdicts its transaction had at the key's last use. */
  verdicts: number;
  /** The time from which `withinMs` counts. */
  since: number;
}

/** No key may reach the provider later than `withinMs` after its first use, unless a person has looked it up since. */
export class KeyAges {
  readonly #uses = new Map<string, Uses>();

  constructor(
    private readonly world: World,
    private readonly database: Database,
  ) {}

  checkUse(ref: string, key: string): void {
    const { world } = this;
    const { storeNow, keyLifeMs } = world;
    const journal = this.database.transactions.get(ref)?.journal ?? "[]";
    // The stretches of a journal are JSON arrays, end to end.
    const events: { type: string; meta?: unknown }[] = JSON.parse(journal.replaceAll("][]", "]").replaceAll("][", ","));
    const verdicts = events.filter(({ type }) => type === "resolved");
    const uses = this.#uses.get(key) ?? { firstAt: storeNow, since: storeNow, verdicts: verdicts.length };
    this.#uses.set(key, uses);
    const news = verdicts.slice(uses.verdicts).at(-1);
    uses.verdicts = verdicts.length;
    if (news) uses.since = batchOf(news) ? uses.firstAt : storeNow;
    if (news && batchOf(news)) world.note(`retry all: reaches ${key.endsWith("undo") ? "an undo" : "an effect"}`);
    const lateMs = storeNow - uses.since - keyLifeMs;
    const after = news && batchOf(news) ? ", after a retry of all" : "";
    world.expect(
      world.hasClockJumped || lateMs <= SLACK_MS,
      "keys",
      () => `${key} was sent ${lateMs} ms too late${after}`,
    );
  }
}
