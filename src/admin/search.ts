import { parseRef } from "../base/identifiers.js";
import { NONE } from "../store/reader.js";
import { type EntityNeeds, entityNames } from "./entities.js";
import { type FollowUpNeeds, findFollowUp } from "./follow-ups.js";

const REF_LENGTH = 26;

export interface Matches {
  /** The transactions that have the text as their ref or their idempotency key. */
  readonly refs: string[];
  /** The names of the entities that have the text as an id. */
  readonly entities: string[];
  /** Whether it is the key of a follow-up that has not started. */
  readonly isFollowUp: boolean;
}

export async function search(needs: EntityNeeds & FollowUpNeeds, text: string): Promise<Matches> {
  const names = await entityNames(needs);
  const followUp = await findFollowUp(needs, text);
  // The key that an effect gives its provider begins with the ref.
  const ref = parseRef(text.slice(0, REF_LENGTH));
  const keys = names.map((entity) => ({ entity, id: text }));
  const found = await needs.reader.read(keys, ref === undefined ? NONE : [ref], [text]);
  return {
    refs: [...new Set([...found.refs, ...found.keys].flatMap((stored) => stored?.ref ?? []))],
    entities: names.filter((_, i) => found.entities[i] !== undefined),
    isFollowUp: followUp !== undefined && found.keys[0] === undefined,
  };
}
