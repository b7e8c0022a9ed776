import { createEngine, defineEntity } from "earnest-store";
import { memoryStore } from "earnest-store/memory";
import { expect, it } from "vitest";
import { briefTrouble, trouble } from "../../src/admin/transactions.js";
import { attachReturned, describe } from "../../src/base/errors.js";
import { defined } from "../../src/base/invariant.js";

it("a list leaves out what an effect returned, and the transaction's own page shows it", async () => {
  const engine = await createEngine({ store: memoryStore(), actions: [] });
  await engine.create(defineEntity<{ total: number }>("order"), "o1", { total: 1 });
  const { items } = await engine.transactions();
  await engine.close();
  const failure = new Error("The state cannot be stored.");
  attachReturned(failure, "receipt r_1");
  const details = { ...defined(items[0], "a transaction"), error: describe(failure) };

  expect(trouble(details)).toContain("receipt r_1");
  expect(briefTrouble(details)).toContain("The state cannot be stored.");
  expect(briefTrouble(details)).not.toContain("receipt r_1");
});
