import { unwrap } from "earnest-store";
import { expect, it } from "vitest";
import { storeAt } from "../support/locator.js";
import { Stock } from "../support/stock.js";
import { authorize, Cart } from "./fixtures/later.js";
import { Carts, HOUR_MS } from "./later-scenes.js";
import { DAY_MS, Shop } from "./scenes.js";

it("get, holds, history and show tell who has a quantity's units", async () => {
  const shop = await Shop.open();
  const past = await shop.ago(DAY_MS);
  unwrap(await past.engine.applyAll([Stock.add("x", 100)]));
  const lapsed = unwrap(await past.engine.prepareAll([Stock.take("x", 5)], { key: "old" })).ref;
  const hold = async () => unwrap(await shop.engine.prepareAll([Stock.take("x", 2)], { ttlMs: Infinity })).ref;
  const refs = await Promise.all(Array.from({ length: 11 }, hold));
  await past.checkout("c1");

  const [get, first, history, show, entity, unknown] = await Promise.all([
    shop.run(["get", "stock", "x"]),
    shop.json("holds", "stock", "x", "--limit", "3"),
    shop.run(["history", "stock", "x", "--limit", "2"]),
    shop.run(["show", lapsed]),
    shop.run(["holds", "checkout", "c1"]),
    shop.run(["holds", "stock", "typo"]),
  ]);
  expect(get.stdout).toMatch(
    new RegExp(`Quantity +stock x.*available: 73, held: 27.*${lapsed} +5 +expired .* old.*holds stock x --all`, "s"),
  );
  const rest = await shop.json("holds", "stock", "x", "--after", first.next);
  expect([...first.items, ...rest.items].map(({ ref }) => ref)).toEqual([lapsed, ...refs]);
  expect(history.stdout).toMatch(/add .*\n.* hold .*held: 0 . 5/);
  expect(show.stdout).toMatch(/take on stock x.*Units +5/s);
  expect(entity).toMatchObject({ code: 2, stderr: expect.stringContaining("is an entity, not a quantity") });
  expect(unknown.stderr).toContain("stock typo has never been added to");
});

it("holds shows the deadline of a waiting payment, and list points to the holds", async () => {
  const shop = await Shop.open();
  const { engine, clock } = await Carts.open(storeAt(shop.locator));
  unwrap(await engine.applyAll([Stock.add("x", 2), Stock.add("y", 2), Cart.create("a", { status: "open" })]));
  await engine.applyAll([Stock.take("x", 1), authorize.on("a", { withinMs: HOUR_MS, checkEveryMs: HOUR_MS })]);
  const [holds, json, list] = await Promise.all([
    shop.run(["holds", "stock", "x"]),
    shop.json("holds", "stock", "x"),
    shop.run(["list", "stock"]),
  ]);
  expect(holds.stdout).toMatch(/UNTIL.*waiting +\d{4}-/s);
  expect(json.items).toMatchObject([{ deadline: clock.now() + HOUR_MS }]);
  expect(list.stdout).toMatch(/x +1 +see holds .*\ny +0 +- /);
});
