import { promiseHooks } from "node:v8";
import { defineEntity } from "earnest-store";
import { memoryStore } from "earnest-store/memory";
import { expect, test, vi } from "vitest";
import { z } from "zod";
import { openEngine } from "../support/engines.js";
import { fail } from "../support/shop.js";

test("a zod schema works where V8's promise hooks are not implemented", async () => {
  using hook = vi.spyOn(promiseHooks, "onInit").mockImplementation(() => fail("not implemented"));
  const engine = await openEngine({ store: memoryStore() });
  const Counter = defineEntity("counter", { schema: z.object({ count: z.number() }) });
  expect(await engine.create(Counter, "a", { count: 1 })).toMatchObject({ ok: true });
  expect(hook).toHaveBeenCalled();
});
