import type { Clock } from "../../base/clock.js";
import { detached } from "../../base/detached.js";
import { defined } from "../../base/invariant.js";
import { nextTurn } from "../../base/slices.js";
import type { DueEntry } from "../../store/due.js";
import type { StoredEntry } from "../../store/entries.js";
import type { Entries } from "../../store/entry-client.js";
import { PageSize } from "../../store/page-size.js";
import { NONE } from "../../store/reader.js";
import type { EngineEvents } from "../runtime/events.js";
import type { Lifecycle } from "../runtime/lifecycle.js";
import type { FollowUpStarter } from "./follow-up-starter.js";
import { HeldEntities } from "./held-entities.js";
import type { OrphanRange } from "./orphan-ranges.js";
import { OrphanRanges } from "./orphan-ranges.js";
import type { Finding, OnFound, WorkPool } from "./work-pool.js";

export interface FollowUpScanNeeds {
  readonly clock: Clock;
  readonly lifecycle: Lifecycle;
  readonly events: EngineEvents;
  readonly entries: Entries;
  readonly pool: WorkPool;
  readonly starter: FollowUpStarter;
}

const FIRST_ROWS = 16;
const MOST_ROWS = 256;
/** Follow-ups that are due at once queue in memory up to this many. A pass of recovery finds the rest. */
const MOST_QUEUED = 1_000;

/** Finds the follow-ups that are due: in the store, and in this engine's own commits, which need not wait for a pass. */
export class FollowUpScan {
  readonly #needs: FollowUpScanNeeds;
  /** Those of this engine's own commits that have not ended yet. */
  readonly #prompt = new Set<Promise<Finding>>();
  #heldFromPrompt = new HeldEntities();

  constructor(needs: FollowUpScanNeeds) {
    this.#needs = needs;
    needs.events.on("saved", ({ entries, tag, at }) => {
      for (const { key, value, dueAt } of entries ?? NONE) {
        if (value !== null && dueAt !== null && dueAt <= at) this.#startPromptly({ key, tag, dueAt, value });
      }
    });
  }

  get promptlyStarted(): Promise<Finding>[] {
    return [...this.#prompt];
  }

  /**
   * Starts each follow-up that is due once there is room, and does not wait for it. Jumps over the given ranges of
   * orphans, and returns those that the next scan may jump over.
   *
   * @param now A time that the store itself told.
   */
  async run(now: number, known: readonly OrphanRange[], onFound: OnFound): Promise<OrphanRange[]> {
    const { clock, lifecycle, entries, pool, starter } = this.#needs;
    const orphans = new OrphanRanges(known, now);
    const size = new PageSize(FIRST_ROWS, MOST_ROWS);
    const held = new HeldEntities();
    for (let after: DueEntry | undefined, hasMore = true; hasMore && lifecycle.isOpen(); ) {
      if (after) await nextTurn(clock);
      const page = await entries.due({
        dueBy: now,
        after: after && { dueAt: after.dueAt, key: after.ref },
        limit: size.rows,
      });
      hasMore = page.length === size.rows;
      size.adapt(page.map(({ value }) => value.length));
      for (const entry of page) {
        after = { ref: entry.key, dueAt: defined(entry.dueAt, "a due entry to have a time") };
        const range = orphans.around(after);
        if (range) {
          orphans.addRange(range);
          [after, hasMore] = [range.last, true];
          break;
        }
        const followUp = starter.startable(entry);
        if (followUp === undefined) orphans.addOrphan(after);
        else {
          orphans.endRange();
          await pool.start(entry.key, () => starter.start(entry, followUp, held), "low");
          onFound(pool.running(entry.key));
        }
      }
    }
    return orphans.finish();
  }

  /** The store may have left the entry out, as a duplicate. The start's write is then refused. */
  #startPromptly(entry: StoredEntry): void {
    const { clock, pool, starter } = this.#needs;
    if (this.#prompt.size >= MOST_QUEUED) return;
    if (this.#prompt.size === 0) this.#heldFromPrompt = new HeldEntities();
    const held = this.#heldFromPrompt;
    const start = async (): Promise<Finding> => {
      // The call that committed gets its answer, and gives up its turn, first.
      await nextTurn(clock);
      const followUp = starter.startable(entry);
      if (followUp) await pool.start(entry.key, () => starter.start(entry, followUp, held), "low");
      return pool.running(entry.key);
    };
    const finding: Promise<Finding> = detached(start).finally(() => this.#prompt.delete(finding));
    this.#prompt.add(finding);
  }
}
