import { show } from "../base/checks.js";
import { encode } from "../base/values/encode.js";
import type { Field } from "./body.js";
import { badRequest } from "./problem.js";

const YES = ["true", "1", "yes", "on"];
const NO = ["false", "0", "no", "off"];

/** A request's fields. Case does not matter in a name, and a field that is empty or `null` counts as left out. */
export class Fields {
  readonly #fields: readonly Field[];

  constructor(fields: readonly Field[]) {
    this.#fields = fields.map(([name, value]) => [name.trim().toLowerCase(), value]);
  }

  /** The first of these names that was given. */
  value(...names: string[]): unknown {
    for (const name of names) {
      const given = this.#fields.filter(([key, value]) => key === name.toLowerCase() && value !== "" && value !== null);
      const values = [...new Set(given.map(([, value]) => value))];
      if (values.length > 1) throw badRequest(`${name} is given more than once: ${show(values)}.`);
      if (values.length === 1) return values[0];
    }
    return undefined;
  }

  text(...names: string[]): string | undefined {
    const value = this.value(...names);
    if (value === undefined || typeof value === "string") return value;
    if (typeof value === "number") return String(value);
    throw badRequest(`${names[0]} must be text, but is ${show(value)}.`);
  }

  required(name: string): string {
    const text = this.text(name);
    if (text === undefined) throw badRequest(`${name} is missing.`);
    return text;
  }

  count(name: string): number | undefined {
    const text = this.text(name)?.trim();
    if (text === undefined) return undefined;
    if (/^\d{1,12}$/.test(text)) return Number(text);
    throw badRequest(`${name} must be a whole number, but is ${show(text)}.`);
  }

  choice<Choice extends string>(name: string, choices: readonly Choice[]): Choice | undefined {
    const text = this.text(name);
    const choice = choices.find((choice) => choice === text);
    if (choice === text) return choice;
    throw badRequest(`${name} must be one of ${choices.join(", ")}, but is ${show(text)}.`);
  }

  flag(name: string): boolean {
    const value = this.value(name) ?? false;
    const word = typeof value === "object" ? "" : String(value).trim().toLowerCase();
    if (YES.includes(word) || NO.includes(word)) return YES.includes(word);
    throw badRequest(`${name} must be true or false, but is ${show(value)}.`);
  }

  /** From a JSON array, `name[0]=…`, `name[]=…` or a repeated name. What is not text becomes JSON. */
  list(name: string): string[] {
    const given = this.#fields.filter(([key]) => key === name || key.startsWith(`${name}[`));
    const [first] = given;
    if (given.length === 1 && first?.[0] === name && (first[1] === "" || first[1] === null)) return [];
    const items = given.map(([key, value]) => {
      const index = /^(?:\[(\d*)\])?$/.exec(key.slice(name.length));
      if (index === null)
        throw badRequest(`${show(key)} is not understood. Send ${name}[0], ${name}[1] and so on, each as text.`);
      return { place: index[1] ? Number(index[1]) : Number.MAX_VALUE, value };
    });
    const values = items.sort((a, b) => a.place - b.place).flatMap(({ value }) => value);
    return values.map((value) => (typeof value === "string" ? value : encode(value, name, Infinity)));
  }
}
