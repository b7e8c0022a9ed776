import { defined } from "../../base/invariant.js";

/**
 * Markup is made only by the `html` tag, which escapes everything else. Hono's own tag trusts any object with an
 * `isEscaped` property, which a stored value could have, and leaves invisible characters as they are.
 */

export type Part = Html | string | number | false | undefined | readonly Part[];

const ENTITIES: Record<string, string> = { "&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;", "'": "&#39;" };
/** Controls, lone surrogates, and the characters that hide in text or reverse it. */
const UNSEEN = /(?![\t\n\r])[\p{Cc}\p{Cs}\p{Bidi_Control}\u200B\uFEFF]/gu;

class Html {
  readonly #text: string;

  constructor(text: string) {
    this.#text = text;
  }

  toString(): string {
    return this.#text;
  }
}

export type { Html };

export function html(strings: TemplateStringsArray, ...parts: Part[]): Html {
  return new Html(strings.reduce((text, string, i) => text + render(parts[i - 1]) + string));
}

function render(part: Part): string {
  if (part instanceof Html) return part.toString();
  if (Array.isArray(part)) return part.map(render).join("");
  if (part === undefined || part === false) return "";
  // Spelt as JSON spells them, so that a state in a form still means the same.
  const visible = String(part).replace(UNSEEN, (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, "0")}`);
  return visible.replace(/[&<>"']/g, (char) => defined(ENTITIES[char], "an entity for each special character"));
}
