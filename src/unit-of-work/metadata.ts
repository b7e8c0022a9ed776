import { invalid, show } from "../base/checks.js";
import { decode } from "../base/values/decode.js";
import { encode } from "../base/values/encode.js";

/** Gathers the `meta` of a unit of work. Fields are copied and checked as they are given, not at commit. */
export class Metadata {
  readonly #maxBytes: number;
  readonly #notes: string[] = [];
  #fields: Record<string, unknown> | undefined;

  constructor(maxBytes: number) {
    this.#maxBytes = maxBytes;
  }

  get value(): unknown {
    return this.#notes.length === 0 ? this.#fields : { ...this.#fields, notes: this.#notes };
  }

  merge(fields: unknown): void {
    const copy = decode(encode(fields, "meta", this.#maxBytes));
    if (typeof copy !== "object" || copy === null || Object.getPrototypeOf(copy) !== Object.prototype) {
      throw invalid(`The meta of a unit of work must be a plain object, but is ${show(fields)}.`);
    }
    if ("notes" in copy) throw invalid("meta.notes of a unit of work is written by note(). Use that, or another name.");
    this.#fields = { ...this.#fields, ...copy };
  }

  note(text: string): void {
    if (typeof text !== "string") throw invalid(`A note must be a string, but is ${show(text)}.`);
    this.#notes.push(text);
  }
}
