import { runJournal } from "earnest-store/runs";
import { expect, test, vi } from "vitest";
import { openOutage } from "../admin/outage.js";
import { type Reply, serve, wordsOf } from "./support.js";

async function openSite() {
  const outage = await openOutage();
  return { ...outage, ...(await serve(outage.store, { allowWrites: true, engine: outage.engine })) };
}

const shownIn = ({ text }: Reply): string => /name="shown" value="([^"]*)"/.exec(text)?.[1] ?? "";

test("retrying all counts, leaves out an old key, skips what changed, and follows the rest to their end", async () => {
  const { start, pass, visit, engine, provider, statusOf } = await openSite();
  const old = await start("pay");
  await pass(6);
  const [good, undo, changed] = [await start("pay"), await start("reserve", "decline"), await start("pay")];
  const page = await visit("/retry");
  expect(wordsOf(page)).toMatch(new RegExp(`Retry 3 parked transactions\\?.*1 left out.*forgotten its key.*${old}`));
  await visit("/retry", { shown: shownIn(page) });
  expect(await statusOf(good)).toBe("parked");

  await engine.resolve(changed, { as: "retry" });
  const form = { shown: shownIn(page), confirm: "yes", by: "ada" };
  const progress = (await visit("/retry", form)).headers.location ?? "";
  const before = await visit(progress);
  expect(wordsOf(before)).toMatch(/Retried 2 transactions 1 transaction skipped.*0 of 2 done/);
  expect(before.text).toContain('http-equiv="refresh"');
  provider.isUp = true;
  await pass(0);
  const after = await visit(progress);
  expect(wordsOf(after)).toMatch(new RegExp(`Done\\. Committed 1 Aborted 1 .*${undo}`));
  expect(after.text).not.toContain('http-equiv="refresh"');
  expect(wordsOf(await visit((await visit("/retry", form)).headers.location ?? ""))).toMatch("Nothing was changed");
});

test("a form that lists an old key, or nothing readable, retries nothing", async () => {
  const { start, pass, visit, statusOf } = await openSite();
  const ref = await start("pay");
  const shown = shownIn(await visit("/retry"));
  await pass(6);
  expect((await visit("/retry", { shown, confirm: "yes" })).headers.location).toContain("retried=0&skipped=1");
  for (const bad of ["", ref, `${shown} x-1`]) {
    expect((await visit("/retry", { shown: bad, confirm: "yes" })).status).toBe(400);
  }
  expect(await statusOf(ref)).toBe("parked");
});

test("a single retry is asked again, with the warning, if the key ran out while its form stood open", async () => {
  const { start, pass, visit, provider, statusOf } = await openSite();
  const ref = await start("pay");
  const path = `/transactions/${ref}/resolve`;
  const submit = ({ text }: Reply) => {
    const fields = [...text.matchAll(/type="hidden" name="(as|seen|unwarned)" value="([^"]*)"/g)];
    return visit(path, { ...Object.fromEntries(fields.map(([, name, value]) => [name, value])), confirm: "yes" });
  };
  const form = await visit(`${path}?as=retry`);
  await pass(6);
  provider.isUp = true;
  const again = await submit(form);
  expect([again.status, await statusOf(ref)]).toEqual([409, "parked"]);
  expect(wordsOf(again)).toContain("forgotten its key");
  await submit(again);
  expect(await statusOf(ref)).toBe("committed");
});

test("a form that is sent twice, as by a double click, retries each once and shows the same progress", async () => {
  const { start, visit, engine } = await openSite();
  const refs = [await start("pay"), await start("pay")];
  const page = await visit("/retry");
  const form = { shown: shownIn(page), batch: /name="batch" value="(\w+)"/.exec(page.text)?.[1] ?? "", confirm: "yes" };
  const replies = [...(await Promise.all([visit("/retry", form), visit("/retry", form)])), await visit("/retry", form)];
  for (const { headers } of replies) expect(headers.location).toContain(`${form.batch}?retried=2&skipped=0`);
  for (const ref of refs) {
    expect((await engine.inspect(ref))?.timeline.filter(({ type }) => type === "resolved")).toHaveLength(1);
  }
});

test("an action that allows one attempt is left out unless the filter includes it", async () => {
  const { start, visit, statusOf } = await openSite();
  const ref = await start("payOnce");
  expect(wordsOf(await visit("/retry"))).toMatch(/Nothing to retry.*allows only one attempt/);
  const page = await visit("/retry?single=yes");
  expect(page.text).toContain('name="single" value="yes"');
  await visit("/retry", { shown: shownIn(page), confirm: "yes", single: "yes" });
  expect(await statusOf(ref)).toBe("committing");
});

test("the question about one retry warns once its key is too old", async () => {
  const { start, visit, pass } = await openSite();
  const path = `/transactions/${await start("pay")}/resolve?as=retry`;
  expect(wordsOf(await visit(path))).not.toContain("Look it up");
  await pass(6);
  expect(wordsOf(await visit(path))).toMatch(/Look it up at the provider first.*first used 6 h ago/);
});

test("a read-only dashboard neither offers nor allows parking and retrying", async () => {
  const { start, store, statusOf, clock } = await openOutage();
  const [parked, retrying] = [await start("pay"), await start("paySlowly")];
  const { visit } = await serve(store, {}, { clock });
  expect((await visit("/transactions?status=parked")).text).not.toContain("/retry");
  expect((await visit(`/transactions/${retrying}`)).text).not.toContain("/park");
  expect((await visit("/retry", { shown: `${parked}-4`, confirm: "yes" })).status).toBe(403);
  expect((await visit(`/transactions/${retrying}/park`, { confirm: "yes" })).status).toBe(403);
  expect([await statusOf(parked), await statusOf(retrying)]).toEqual(["parked", "committing"]);
});

test("parking needs a confirmation, records who asked, and is too late once it is parked", async () => {
  const { start, visit, engine, statusOf } = await openSite();
  const ref = await start("authorize");
  const path = `/transactions/${ref}/park`;
  await visit(path, {});
  expect(await statusOf(ref)).toBe("committing");
  expect((await visit(path, { confirm: "yes", by: "ada" })).status).toBe(303);
  expect((await engine.inspect(ref))?.timeline.at(-1)).toMatchObject({ type: "parked", meta: { by: "ada" } });
  expect((await visit(path, { confirm: "yes" })).status).toBe(409);
});

test("parking is too late if the attempts run out while the form is handled", async () => {
  const { start, visit, withCode, pass } = await openSite();
  const ref = await start("paySlowly");
  await pass(2);
  const { park } = withCode;
  vi.spyOn(withCode, "park").mockImplementation((...args) => pass(2).then(() => park(...args)));
  expect(wordsOf(await visit(`/transactions/${ref}/park`, { confirm: "yes" }))).toContain("Nothing was changed");
});

test("the list says what each is doing, filters by that, and shows the run journal only when asked", async () => {
  const { start, visit, engine } = await openSite();
  const [waiting, retrying] = [await start("authorize"), await start("paySlowly")];
  await runJournal(engine).start({ label: "import" });
  const all = wordsOf(await visit("/transactions"));
  expect(all).toMatch(/retrying paySlowly on bill.*waiting authorize on bill/);
  expect(all).not.toContain("start on run");
  expect(wordsOf(await visit("/transactions?runs=yes"))).toContain("start on run");
  const filtered = wordsOf(await visit("/transactions?status=retrying"));
  expect([filtered.includes(retrying), filtered.includes(waiting)]).toEqual([true, false]);
});
