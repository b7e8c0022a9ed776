import type { TransactionWriter } from "./transaction-writer.js";

interface Outcome {
  readonly writer: TransactionWriter;
  saving: Promise<boolean> | undefined;
}

/**
 * What effects answered while the store was failing. It is known only here, so this engine writes it rather than take
 * the transaction over, which could park, or even undo, a step that went well.
 */
export class UnsavedOutcomes {
  readonly #byRef = new Map<string, Outcome>();

  get writers(): TransactionWriter[] {
    return Array.from(this.#byRef.values(), ({ writer }) => writer);
  }

  has(ref: string): boolean {
    return this.#byRef.has(ref);
  }

  add(writer: TransactionWriter): void {
    this.#byRef.set(writer.transaction.ref, { writer, saving: undefined });
  }

  /** False if there was nothing to write, or another process got there first. If it throws, the outcome is kept. */
  async save(ref: string): Promise<boolean> {
    const outcome = this.#byRef.get(ref);
    if (outcome === undefined) return false;
    outcome.saving ??= outcome.writer.saveAgain();
    try {
      const isSaved = await outcome.saving;
      if (this.#byRef.get(ref) === outcome) this.#byRef.delete(ref);
      return isSaved;
    } finally {
      outcome.saving = undefined;
    }
  }
}
