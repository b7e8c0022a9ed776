import type { FollowUpSpec } from "../../protocol/follow-ups.js";
import { entityName } from "../../protocol/steps.js";
import type { EntityKey } from "../../store/contract.js";

/** So many follow-ups whose entities are held stay due, and are tried by every pass. More would be costly, and are put off. */
const HELD_WITHOUT_PUTTING_OFF = 128;

/** The entities that one sweep of follow-ups has found held, so that it does not wait for the same one again and again. */
export class HeldEntities {
  readonly #names = new Set<string>();
  #delayed = 0;

  add(key: EntityKey): void {
    this.#names.add(entityName(key));
  }

  delay({ steps }: FollowUpSpec): boolean {
    return this.#names.size > 0 && steps.some((step) => this.#names.has(entityName(step)));
  }

  /** Counts a follow-up that has been delayed. */
  shouldPutOff(): boolean {
    return ++this.#delayed > HELD_WITHOUT_PUTTING_OFF;
  }
}
