import { EarnestError } from "../../base/errors.js";
import { CachedContents } from "../../model/states.js";
import type { Contents } from "../../protocol/events.js";
import { Transaction } from "../../protocol/transaction.js";
import type { StoredEntity, StoredTransaction } from "../../store/contract.js";
import type { BatchReader } from "../../store/reader.js";
import { NONE } from "../../store/reader.js";
import type { WriterNeeds } from "./transaction-writer.js";
import { TransactionWriter } from "./transaction-writer.js";
import { UnsavedOutcomes } from "./unsaved-outcomes.js";
import type { Base, FixedFields } from "./write-builder.js";
import { WriteBuilder } from "./write-builder.js";

export interface WritersNeeds extends WriterNeeds {
  readonly reader: Pick<BatchReader, "read">;
}

/** An entity as it was read, or as a write of this engine leaves it. The contents may have their state parsed already. */
export interface KnownEntity extends StoredEntity {
  readonly contents?: Contents;
}

export function toBase({ tag, state, version, contents }: KnownEntity): Base {
  return { tag, contents: contents ?? new CachedContents(state, version) };
}

/** Makes this engine's transaction writers, and knows which transactions are in their hands. */
export class Writers {
  readonly unsaved = new UnsavedOutcomes();
  readonly #needs: WritersNeeds;

  constructor(needs: WritersNeeds) {
    this.#needs = needs;
  }

  /** Whether this engine has yet to renew or write the transaction, and so knows more of it than the store does. */
  owns(ref: string): boolean {
    return this.#needs.leases.has(ref) || this.unsaved.has(ref);
  }

  /** For a transaction that is not stored yet. */
  create(transaction: Transaction, bases: readonly Base[], fields: FixedFields): TransactionWriter {
    return new TransactionWriter(this.#needs, new WriteBuilder(transaction, bases, fields));
  }

  /** For a transaction that was read from the store. `undefined` if it has moved on since. */
  async load(stored: StoredTransaction): Promise<TransactionWriter | undefined> {
    const { ref, status } = stored;
    const transaction = Transaction.parse(stored);
    const { entities, refs } = await this.#needs.reader.read(transaction.settled ? NONE : transaction.slots, [ref]);
    if (refs[0]?.tag !== stored.tag) return undefined;
    const bases = entities.map((entity) => {
      if (entity?.holder === ref) return toBase(entity);
      const message = `Transaction ${ref} is ${status} but does not hold its entities. Restore a backup.`;
      throw new EarnestError("store-corrupt", message, { ref });
    });
    return new TransactionWriter(
      this.#needs,
      new WriteBuilder(transaction, bases, { key: stored.key, actions: stored.actions }, stored),
      stored,
    );
  }
}
