import type { Clock } from "../base/clock.js";
import { BatchQueue } from "./batch-queue.js";
import type { EntityKey, ReadQuery, ReadResult, StoreConnection, StoredTransaction } from "./contract.js";

interface Request extends ReadQuery {
  readonly resolve: (result: ReadResult) => void;
  readonly reject: (error: unknown) => void;
}

const MAX_ROWS = 1_000;
export const NONE: readonly never[] = Object.freeze([]);

/** Merges reads into one query a flush, and keeps track of the store's clock from the answers. */
export class BatchReader {
  readonly #connection: StoreConnection;
  readonly #clock: Clock;
  readonly #ignoreStoreClock: boolean;
  readonly #queue: BatchQueue<Request>;
  #offsetMs = 0;
  #heardAt = -Infinity;

  constructor(connection: StoreConnection, clock: Clock, ignoreStoreClock: boolean) {
    this.#connection = connection;
    this.#clock = clock;
    this.#ignoreStoreClock = ignoreStoreClock;
    this.#queue = new BatchQueue(clock, {
      flush: (batch) => this.#flush(batch),
      share: ({ entities, refs, keys }) => (entities.length + refs.length + keys.length) / MAX_ROWS,
    });
  }

  get scheduled(): boolean {
    return this.#queue.scheduled;
  }

  /** An estimate of the store's time, for setting deadlines. Only the `now` of a read may judge one. */
  now(): number {
    return Math.floor(this.#clock.now() + this.#offsetMs);
  }

  /** Whether the store told the time within a second of this reading of the process's own clock. */
  heardTimeNear(localTime: number): boolean {
    return Math.abs(localTime - this.#heardAt) < 1_000;
  }

  read(
    entities: readonly EntityKey[],
    refs: readonly string[] = NONE,
    keys: readonly string[] = NONE,
  ): Promise<ReadResult> {
    return new Promise((resolve, reject) => this.#queue.add({ entities, refs, keys, resolve, reject }));
  }

  /** One transaction's row, with the store's time. */
  async transaction(ref: string): Promise<{ readonly now: number; readonly stored: StoredTransaction | undefined }> {
    const { now, refs } = await this.read(NONE, [ref]);
    return { now, stored: refs[0] };
  }

  async #flush(batch: Request[]): Promise<void> {
    const query = { entities: [] as EntityKey[], refs: [] as string[], keys: [] as string[] };
    for (const request of batch) {
      for (const key of request.entities) query.entities.push(key);
      for (const ref of request.refs) query.refs.push(ref);
      for (const key of request.keys) query.keys.push(key);
    }
    try {
      const sentAt = this.#clock.now();
      const result = await this.#connection.read(query);
      this.#heardAt = sentAt;
      share(batch, result, this.#ignoreStoreClock ? sentAt : this.#observe(result.now, sentAt));
    } catch (error) {
      for (const request of batch) request.reject(error);
    }
  }

  /** The store told the time at some moment during the call. The offset moves only if it contradicts that. */
  #observe(storeNow: number, sentAt: number): number {
    this.#offsetMs = Math.max(storeNow - this.#clock.now(), Math.min(this.#offsetMs, storeNow - sentAt));
    return storeNow;
  }
}

function share(batch: readonly Request[], result: ReadResult, now: number): void {
  let entityAt = 0;
  let refAt = 0;
  let keyAt = 0;
  for (const { entities, refs, keys, resolve } of batch) {
    resolve({
      now,
      entities: result.entities.slice(entityAt, entityAt + entities.length),
      refs: refs.length === 0 ? NONE : result.refs.slice(refAt, refAt + refs.length),
      keys: keys.length === 0 ? NONE : result.keys.slice(keyAt, keyAt + keys.length),
    });
    entityAt += entities.length;
    refAt += refs.length;
    keyAt += keys.length;
  }
}
