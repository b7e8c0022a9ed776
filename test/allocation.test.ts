import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { ROOT } from "./support/processes.js";

const FUNCTION_INTO_PROPERTY = /[\w\])]\.#?\w+ (\?\?)?= (async )?(\(.*\)(: [^=]*)? =>|function\b)/;
/** The code that runs for every call or batch. */
const BUSY = ["src/engine/admission", "src/engine/commit", "src/engine/runtime", "src/store", "stores/postgres"];

/**
 * V8 allocates the function of `a.b = () => …` in its old generation. Until a full collection, that keeps alive all that it
 * can reach, such as a whole transaction or a batch's buffers. Naming the function first avoids it.
 */
test("busy code assigns no function literal to a property", () => {
  const lines = BUSY.flatMap((folder) =>
    readdirSync(join(ROOT, folder), { recursive: true, encoding: "utf8" })
      .filter((name) => name.endsWith(".ts"))
      .flatMap((name) => readFileSync(join(ROOT, folder, name), "utf8").split("\n")),
  );
  expect(lines.length).toBeGreaterThan(1_000);
  expect("writer.onLost = () => keep(value);").toMatch(FUNCTION_INTO_PROPERTY);
  expect(lines.filter((line) => FUNCTION_INTO_PROPERTY.test(line))).toEqual([]);
});
