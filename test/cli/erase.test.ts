import { defineQuantity, type Engine, later, unwrap } from "earnest-store";
import { describe, expect, it } from "vitest";
import { serve, unescapeHtml, wordsOf } from "../server/support.js";
import { durableBackends } from "../support/backends.js";
import { contentsOf } from "../support/contents.js";
import { storeAt } from "../support/locator.js";
import { bill, MARKER, openPeople, Person, recordEverything, setEmail } from "../support/people.js";
import { earnest, startOnTerminal } from "./command.js";
import { flagsOf, sqliteLocator } from "./scenes.js";

/** Follows every link from the front page, and gives each page that it finds. */
async function crawl(engine: Engine) {
  const { visit } = await serve(undefined, { engine });
  const pages = new Map([["/", await visit("/")]]);
  for (const { text } of pages.values()) {
    for (const [, href = ""] of text.matchAll(/href="(\/[^"]*)"/g)) {
      const path = unescapeHtml(href);
      if (!pages.has(path)) pages.set(path, await visit(path));
    }
  }
  return pages;
}

describe.each(durableBackends)("on $name", (backend) => {
  it("after erase, the marker is in no output, page, row or byte, and they say erased", async () => {
    const locator = backend.locate();
    const run = (...args: string[]) => earnest([...args, ...flagsOf(locator)]);
    const writer = await openPeople(storeAt(locator));
    await recordEverything(writer, "ann");
    await writer.close();
    expect(await contentsOf(locator)).toContain(MARKER);

    const { code, stdout, stderr } = await run("erase", "person", "ann", "nobody", "--yes");
    expect([code, stdout]).toEqual([
      0,
      expect.stringMatching(
        /^Removed 1 of them, erased values in 7 revisions and \d+ transactions, and cancelled 3 follow-ups/,
      ),
    ]);
    expect(stderr).toMatch(/2 ids of person:\n {2}- ann: at revision 6\n {2}- nobody: never created/);
    const contents = await contentsOf(locator);
    expect([contents.includes(MARKER), contents.includes("kept-args")]).toEqual([false, true]);

    const [history, shown, got, verified, ...others] = await Promise.all([
      run("history", "person", "ann"),
      run("show", "--key", "ann:parked"),
      run("get", "person", "ann", "--revision", "2"),
      run("verify"),
      run("transactions", "--all", "--json"),
      run("follow-ups", "--json"),
    ]);
    expect(JSON.stringify([history, shown, got, verified, others])).not.toContain(MARKER);
    expect(history.stdout.match(/ erased$/gm)).toHaveLength(8);
    for (const line of [/Meta +erased/, /Values +erased/, /resolved +step 0 +erased/])
      expect(shown.stdout).toMatch(line);
    expect([got.code, got.stderr]).toEqual([4, expect.stringContaining("it was erased")]);
    expect([verified, ...others].map(({ code }) => code)).toEqual([0, 0, 0]);

    const pages = await crawl(await openPeople(storeAt(locator)));
    expect([...pages].filter(([, { status, text }]) => status >= 500 || text.includes(MARKER))).toEqual([]);
    const words = [...pages.values()].map(wordsOf).join();
    for (const text of [
      "ann erased",
      "Its state and values were erased.",
      "Meta erased",
      "Values erased",
      "It was erased.",
      "kept-args",
    ]) {
      expect(words).toContain(text);
    }
  });
});

it("erase asks first, and changes nothing if it may not or cannot go ahead", async () => {
  const locator = sqliteLocator();
  const run = (...args: string[]) => earnest(["erase", ...args, ...flagsOf(locator)]);
  const engine = await openPeople(storeAt(locator));
  unwrap(
    await engine.applyAll([
      ...["ann", "bob"].map((id) => Person.create(id, { email: id })),
      defineQuantity("stock").add("a", 1),
    ]),
  );
  const { ref } = unwrap(await engine.prepare(setEmail, "bob", "new"));

  const runs = await Promise.all([
    run("person", "ann"),
    run("persons", "ann", "--yes"),
    run("stock", "a", "--yes"),
    run("person", "ann", "bob", "--yes", "--wait", "0s"),
  ]);
  expect(runs.map(({ code, stderr }) => [code, stderr])).toEqual([
    [6, expect.stringContaining("Add --yes")],
    [4, expect.stringContaining("no entity named persons")],
    [2, expect.stringContaining("is a quantity")],
    [5, expect.stringContaining(`is held by transaction ${ref}`)],
  ]);
  expect((await engine.list(Person)).items).toHaveLength(2);

  const asking = startOnTerminal(["erase", "person", "ann", "--no-compact", ...flagsOf(locator)]);
  await asking.sees(/old bytes stay in the file.*Go ahead\?/s);
  asking.child.stdin.write("y\n");
  expect((await asking.finished).code).toBe(0);
  expect(await engine.get(Person, "ann")).toBeUndefined();
});

it("erase names the effects and the steps on other entities that it cancels, in its question and its result", async () => {
  const locator = sqliteLocator();
  const engine = await openPeople(storeAt(locator));
  const cleanUp = later([Person.remove("ann"), defineQuantity("stock").add("r", 5)], { key: "k", inMs: 3_600_000 });
  const refund = later(bill.on("ann", { text: MARKER, outcome: "done" }), { key: "refund", inMs: 3_600_000 });
  unwrap(await engine.applyAll([Person.create("ann", { email: "" }), cleanUp, refund]));
  const asked = await earnest(["erase", "person", "ann", ...flagsOf(locator)]);
  const { stdout, stderr } = await earnest(["erase", "person", "ann", "--yes", ...flagsOf(locator)]);
  for (const text of [asked.stderr, stderr, stdout]) {
    expect(text).toContain("2 steps will never run:\n");
    for (const step of ["add on stock r, in k", "bill on person ann, in refund"]) expect(text).toContain(`  - ${step}`);
  }
});
