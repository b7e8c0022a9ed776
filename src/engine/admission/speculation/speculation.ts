/**
 * Speculation lets a call build on what an entity is thought to be, without reading it. It only ever saves time: the
 * write still checks the entity's tag, and `Admission` checks a refusal against the store before it is answered.
 */

import type { StoredEntity } from "../../../store/contract.js";
import type { TransactionWriter } from "../../commit/transaction-writer.js";
import type { KnownEntity } from "../../commit/writers.js";
import type { QueuePlace } from "../queue-place.js";
import type { Request } from "../request.js";

/** What an entity is thought to be. */
export interface Prediction {
  readonly entity: KnownEntity;
  /** Present if it rests on a write that has not been answered, and says whether that was applied. */
  readonly written?: Promise<boolean>;
}

/** One call's share in speculation. */
export interface Speculator {
  /** What to build on in place of a read. A promise means: wait for it, and then read. */
  predict(isFirstTry: boolean): Prediction | Promise<undefined> | undefined;
  /** The call has read its entities from the store. */
  learn(entities: readonly StoredEntity[]): void;
  /** The call is about to write through this writer. Later calls may build on its last write. */
  attach(writer: TransactionWriter): void;
  /** No later call may build on this one, or on what it built on. */
  discard(): void;
  /** Its first write was refused, and it is back in the queue. */
  lostRace(): void;
  /** The call has left the queue for good. */
  end(): void;
}

export interface Speculation {
  join(request: Request, place: QueuePlace): Speculator;
}

const BYSTANDER: Speculator = {
  predict: () => undefined,
  learn() {},
  attach() {},
  discard() {},
  lostRace() {},
  end() {},
};

/** Every call reads its entities, and keeps its turn until its last write has been answered. */
export const NO_SPECULATION: Speculation = { join: () => BYSTANDER };
