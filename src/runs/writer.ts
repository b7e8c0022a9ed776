import { setTimeout as sleep } from "node:timers/promises";
import { adminOf } from "../admin/admin.js";
import { EarnestError } from "../base/errors.js";
import type { Engine } from "../index.js";
import type { Failure, Outcome } from "../model/outcomes.js";
import type { RunWritten } from "./types.js";
import type { Draft } from "./writes.js";

const GIVE_UP_MS = 30_000;
const MAX_PAUSE_MS = 8;

/** Commits drafts. Safety comes from their pinned revisions; the queues only keep order and save lost races. */
export class RunWriter {
  readonly #engine: Engine;
  readonly #queues = new Map<string, Promise<unknown>>();

  constructor(engine: Engine) {
    this.#engine = engine;
  }

  write<Reason>(queue: string, draft: () => Promise<Draft | Failure<Reason>>): Promise<Outcome<RunWritten, Reason>> {
    return adminOf(this.#engine).runAsCall(async () => {
      const attempt = (): Promise<Outcome<RunWritten, Reason>> => this.#commit(draft);
      const turn = (this.#queues.get(queue) ?? Promise.resolve()).then(attempt, attempt);
      this.#queues.set(queue, turn);
      try {
        return await turn;
      } finally {
        if (this.#queues.get(queue) === turn) this.#queues.delete(queue);
      }
    });
  }

  async #commit<Reason>(draft: () => Promise<Draft | Failure<Reason>>): Promise<Outcome<RunWritten, Reason>> {
    const deadline = performance.now() + GIVE_UP_MS;
    for (let lost = 0; ; lost++) {
      const drafted = await draft();
      if ("ok" in drafted) return drafted;
      const outcome = await this.#engine.applyAll(drafted.steps);
      if (outcome.ok) return { ok: true, run: drafted.run };
      // Without effects, a refusal means that another writer came first and that nothing was stored.
      if (performance.now() > deadline) {
        const message = `Nothing was written to the run, as others kept writing first. Try again. ${outcome.error.message}`;
        throw new EarnestError("store-busy", message, { cause: outcome.error });
      }
      if (lost > 0) await sleep(Math.random() * Math.min(lost, MAX_PAUSE_MS));
    }
  }
}
