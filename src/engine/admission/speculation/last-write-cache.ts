import { defined } from "../../../base/invariant.js";
import type { Contents } from "../../../protocol/events.js";
import type { EntityKey, StoredEntity, Write } from "../../../store/contract.js";
import type { KnownEntity } from "../../commit/writers.js";

type Bases = readonly { readonly contents: Contents }[];

/** What the write that frees an entity leaves of it. */
export function entityAfter({ tag, heads }: Write, bases: Bases, slot: number): KnownEntity {
  const { revision, change } = defined(heads[slot], "a head for every entity that a write frees");
  const contents = change ?? defined(bases[slot], "a base for every head").contents;
  return { revision, tag, holder: null, state: contents.state, version: contents.version, contents };
}

const MAX_ENTITIES = 4_096;
const MAX_STATE_LENGTH = 4_000_000;

/**
 * The entities that this engine wrote last. While other processes leave them alone, a call starts from here and saves
 * its read. That is only a guess: the write still checks the tag, and a refusal is still checked against the store.
 */
export class LastWriteCache {
  #entities = new Map<string, Map<string, KnownEntity>>();
  #count = 0;
  #stateLength = 0;
  #streak = 0;
  readonly #streakToTrust: number;

  constructor(streakToTrust: number) {
    this.#streakToTrust = streakToTrust;
  }

  guess(key: EntityKey): KnownEntity | undefined {
    const known = this.#streak >= this.#streakToTrust ? this.#find(key) : undefined;
    return known?.holder === null ? known : undefined;
  }

  /** Scores the guess that would have been made against what the store said. */
  compare(key: EntityKey, stored: StoredEntity): void {
    const known = this.#find(key);
    if (known?.holder === null) this.#streak = known.tag === stored.tag ? this.#streak + 1 : 0;
  }

  /** Takes in a write that has become durable. */
  note(write: Write, bases: Bases): void {
    write.heads.forEach((head, slot) => {
      if (head.holder === null) this.#remember(head, entityAfter(write, bases, slot));
      // Any other holder keeps its turn, and with it the calls that would guess, until it lets go.
      else if (write.status === "prepared") this.#hold(head, write.ref);
    });
  }

  #hold(key: EntityKey, holder: string): void {
    const known = this.#find(key);
    if (known) this.#remember(key, { ...known, holder });
  }

  #remember(key: EntityKey, entity: KnownEntity): void {
    const earlier = this.#find(key);
    this.#count += earlier ? 0 : 1;
    this.#stateLength += (entity.state?.length ?? 0) - (earlier?.state?.length ?? 0);
    if (this.#count > MAX_ENTITIES || this.#stateLength > MAX_STATE_LENGTH) {
      this.#entities = new Map();
      this.#count = this.#stateLength = 0;
    } else if (!this.#entities.get(key.entity)?.set(key.id, entity)) {
      this.#entities.set(key.entity, new Map([[key.id, entity]]));
    }
  }

  #find({ entity, id }: EntityKey): KnownEntity | undefined {
    return this.#entities.get(entity)?.get(id);
  }
}
