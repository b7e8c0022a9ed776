/** Events to and from the JSON text that stores keep. */

import type { StoredTransaction } from "../store/contract.js";
import { type Event, isOnEntity, type StepRecord, VALUE_FIELDS } from "./events.js";

/** A stretch longer than this is sealed as a part, so that no write rewrites more as a transaction grows. */
const SEAL_LENGTH = 2_000;
/** More than the text of an `attempt` takes. */
const ATTEMPT_LENGTH = 100;

/**
 * A process of the first release may still be running when its store is migrated. This entry makes it refuse a
 * transaction that it would get wrong, with these words in its error, and lets it go on with all the others.
 */
const FORMAT_MARK = "format 2: upgrade earnest-store. The store is not damaged";

function needsFormatMark(event: Event): boolean {
  if (event.type === "begun") return !event.steps.every(({ kind }) => isOnEntity(kind));
  if (event.type === "done") return event.followUps !== undefined;
  if (event.type === "resolved") return event.firstAt !== undefined;
  return event.type === "waiting" || event.type === "notified" || event.type === "extended";
}

/** For a settled journal that is being rewritten, given as the stored events of each stretch. */
export function withFormatMark(stretches: readonly (readonly { readonly type?: unknown }[])[]): (readonly object[])[] {
  if (stretches.some((events) => events.some(({ type }) => type === FORMAT_MARK))) return [...stretches];
  return stretches.map((events, i) => (i === 0 ? events.toSpliced(1, 0, { type: FORMAT_MARK }) : events));
}

/** The first release would take the next effect for the parked step, and resolve the wrong one. This type makes it stop. */
const PARKED_UNPREPARED = "parked-by-a-later-release";

function member(name: string, value: unknown): string {
  if (value === undefined) return "";
  return `,"${name}":${VALUE_FIELDS.has(name) ? value : JSON.stringify(value)}`;
}

/** Most ids need no escaping, and testing for that is cheaper than `JSON.stringify`. */
function escaped(text: string): string {
  return /^[ !#-[\]-~]*$/.test(text) ? text : JSON.stringify(text).slice(1, -1);
}

/** Steps come in runs of the same action, which share the start of their text. */
let last: (Pick<StepRecord, "entity" | "action" | "kind" | "version"> & { readonly text: string }) | undefined;

function stepText({ entity, id, kind, action, base, version, args, plan }: StepRecord): string {
  if (last?.entity !== entity || last.action !== action || last.kind !== kind || last.version !== version) {
    last = {
      entity,
      action,
      kind,
      version,
      text: JSON.stringify({ entity, action, kind, version, id: "" }).slice(0, -2),
    };
  }
  const values = (args === undefined ? "" : `,"args":${args}`) + (plan === undefined ? "" : `,"plan":${plan}`);
  return `${last.text}${escaped(id)}","base":${base}${values}}`;
}

/** The events that every transaction has are spelt out, which is several times faster than the loop. */
function eventText(event: Event): string {
  switch (event.type) {
    case "begun": {
      const { at, steps, group, expiresAt, fingerprint, meta, origin, trace, resources } = event;
      const rest = member("group", group) + member("expiresAt", expiresAt) + member("fingerprint", fingerprint);
      return `{"type":"begun","at":${at},"steps":[${steps.map(stepText).join()}]${rest}${member("meta", meta)}${member("origin", origin)}${member("trace", trace)}${member("about", event.about)}${member("refused", event.refused)}${member("resources", resources)}}`;
    }
    case "attempt":
      return `{"type":"attempt","at":${event.at},"step":${event.step}}`;
    case "done":
      return `{"type":"done","at":${event.at},"step":${event.step}${member("result", event.result)}${member("followUps", event.followUps)}}`;
    case "committed":
      return `{"type":"committed","at":${event.at}}`;
    case "answered":
      // Format 1 has no such type. A release that does not know `late` takes this for a new error on a parked step.
      return objectText({ ...event, type: "failed", late: true });
    case "parked":
      return objectText(event.unprepared ? { ...event, type: PARKED_UNPREPARED, unprepared: undefined } : event);
    default:
      return objectText(event);
  }
}

function objectText(fields: object): string {
  const members = Object.entries(fields).map(([name, value]) => member(name, value));
  return `{${members.join("").slice(1)}}`;
}

function encodeValues(node: Record<string, unknown>): void {
  for (const name in node) if (VALUE_FIELDS.has(name)) node[name] = JSON.stringify(node[name]);
  if (Array.isArray(node.steps)) node.steps.forEach(encodeValues);
}

function restoreType(event: Record<string, unknown>): Record<string, unknown> {
  if (event.type === PARKED_UNPREPARED) return { ...event, type: "parked" };
  if (event.type !== "failed" || event.late !== true) return event;
  const { late: _, ...fields } = event;
  return { ...fields, type: "answered" };
}

export function parseJournal({ parts, journal }: StoredTransaction): Event[] {
  const events = [...parts, journal].flatMap((text) => JSON.parse(text) as Record<string, unknown>[]);
  events.forEach(encodeValues);
  return events.filter(({ type }) => type !== FORMAT_MARK).map(restoreType) as unknown as Event[];
}

/** The writing end of a journal. */
export class JournalWriter {
  /** The events since the last part, without the brackets. */
  #tail: string;
  #partCount: number;
  #sealLength = SEAL_LENGTH;

  constructor(stored?: StoredTransaction) {
    this.#tail = stored?.journal.slice(1, -1) ?? "";
    this.#partCount = stored?.parts.length ?? 0;
  }

  append(event: Event): void {
    const isMarked = needsFormatMark(event);
    // The mark must come before any event that the first release does not know, but after `begun`.
    if (isMarked && event.type !== "begun") this.#add(objectText({ type: FORMAT_MARK }));
    this.#add(eventText(event));
    if (isMarked && event.type === "begun") this.#add(objectText({ type: FORMAT_MARK }));
  }

  /** Returns a function that drops the events appended since. It answers false if some have been sealed, and so must stay. */
  checkpoint(): () => boolean {
    const [tail, partCount] = [this.#tail, this.#partCount];
    // The next event must not be what seals the stretch, or every check would seal another.
    this.#sealLength = Math.max(SEAL_LENGTH, tail.length + ATTEMPT_LENGTH);
    return () => {
      if (this.#partCount === partCount) this.#tail = tail;
      return this.#partCount === partCount;
    };
  }

  #add(text: string): void {
    this.#tail = this.#tail === "" ? text : `${this.#tail},${text}`;
  }

  /** The fields for the next write. */
  take(isLast: boolean): { journal: string; part: string | null; partCount: number } {
    const text = `[${this.#tail}]`;
    const seals = !isLast && text.length > this.#sealLength;
    // Slicing joins the pieces of the text, once for this write and the next.
    this.#tail = text.slice(1, seals ? 1 : -1);
    if (seals) this.#partCount++;
    return { journal: seals ? "[]" : text, part: seals ? text : null, partCount: this.#partCount };
  }
}
