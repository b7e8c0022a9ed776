import { checkFunction } from "../base/checks.js";

export type Moment = "beforeCommit" | "afterCommit" | "beforeAbort" | "afterAbort";
type Hook = (committed: boolean) => unknown;

/** The hooks of a unit of work, in the order of their registration. */
export class Hooks {
  #hooks: { readonly serial: number; readonly moment: Moment; readonly hook: Hook }[] = [];
  #added = 0;

  get size(): number {
    return this.#hooks.length;
  }

  add(moment: Moment, hook: Hook): void {
    checkFunction(`A hook for ${moment}`, hook);
    this.#hooks.push({ serial: this.#added++, moment, hook });
  }

  /** Returns a function that drops the hooks added from now on. */
  mark(): () => void {
    const first = this.#added;
    return () => {
      this.#hooks = this.#hooks.filter(({ serial }) => serial < first);
    };
  }

  /** Takes the hooks of a moment one by one, those added meanwhile included, so that each runs once. */
  *take(moment: Moment): Generator<Hook> {
    for (;;) {
      const at = this.#hooks.findIndex((entry) => entry.moment === moment);
      if (at < 0) return;
      yield this.#hooks.splice(at, 1)[0]?.hook as Hook;
    }
  }
}
