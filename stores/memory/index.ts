import { EarnestError, type Store } from "../../src/store/contract.js";
import { connect } from "./connection.js";
import { Tables } from "./tables.js";

let storeCount = 0;

/**
 * A store in memory, mostly for tests. The data lives as long as this object. Engines that share it see the same data.
 *
 * @example
 * ```ts
 * import { createEngine } from "earnest-store";
 * import { memoryStore } from "earnest-store/memory";
 *
 * const engine = await createEngine({ store: memoryStore(), actions: [pay] });
 * ```
 */
export function memoryStore(): Store {
  const name = `the memory store #${++storeCount}`;
  let tables: Tables | undefined;
  return {
    name,
    async open(options) {
      if (!tables && options?.create === false) {
        throw new EarnestError("store-missing", `Nothing has been kept in ${name} yet. Create an engine on it first.`);
      }
      tables ??= new Tables();
      return connect(tables);
    },
  };
}
