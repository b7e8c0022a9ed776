import { describe, expect, test } from "vitest";
import type { Survey } from "./app/survey.js";
import { VALUES } from "./app/values.js";
import {
  ALL_REQUESTS,
  expectFinished,
  expectSentAlike,
  expectStatuses,
  LATER_MS,
  SETTLED_REQUESTS,
  transactionsByName,
} from "./expectations.js";
import { HANDOVERS, Stage, scratchLocator } from "./stage.js";
import { TODAY } from "./versions.js";

const EVENT_TYPES =
  "abandoned aborted attempt begun committed done expired failed finished left parked prepared rejected resolved staged undone unfinished withdrawn";

const distinct = (items: string[]): string => [...new Set(items)].sort().join(" ");

/** Without this, a scene that stopped writing what it is there for would go unnoticed. */
function expectEveryKindOfRecord(survey: Survey): void {
  const steps = survey.transactions.flatMap(({ steps }) => steps);
  expectStatuses(survey, "written");
  expect(distinct(survey.journals.eventTypes)).toBe(EVENT_TYPES);
  expect(distinct(steps.map(({ kind }) => kind))).toBe("action check create remove update");
  expect(distinct(steps.map(({ status }) => status))).toBe("done left prepared rejected started undone waiting");
  expect(survey.journals.keysWithSealedParts).toEqual(expect.arrayContaining(["preparedLate", "halfDone"]));
  expect(survey.runs.map(({ run, entries }) => `${run.label} ${run.status} ${entries.length}`).sort()).toEqual([
    "import error 2",
    "settlement warning 2",
  ]);
}

function expectValuesIntact(survey: Survey, id: string): void {
  const { args, plan, state, result } = survey.boxes.each.find((box) => box.id === id)?.history.at(-1) ?? {};
  expect([args, plan, state, result]).toStrictEqual(Array(4).fill({ contents: VALUES }));
}

describe.each(HANDOVERS)("on $kind, what $from wrote", ({ kind, release, from, to }) => {
  async function populated() {
    const stage = new Stage(scratchLocator(kind));
    const [writer, reader] = await Promise.all([stage.start(from), stage.start(to)]);
    const now = Date.now();
    return { stage, writer, reader, later: now + LATER_MS, cursors: await writer.call("populate", now) };
  }

  /** Today's answers may have more fields than the release's, but none may be missing or different. */
  function expectSameAnswers(ofWriter: object, ofReader: object): void {
    const [todays, released] = from === TODAY ? [ofWriter, ofReader] : [ofReader, ofWriter];
    expect(todays).toMatchObject(released);
  }

  test(`reads the same under ${to}, and its keys and cursors still work`, async () => {
    const { stage, writer, reader, later, cursors } = await populated();
    const written = await writer.call("survey", later, "populated", cursors);
    const firstAnswers = await writer.call("repeat", later, SETTLED_REQUESTS);
    const { ledger } = stage;
    expectEveryKindOfRecord(written);

    const read = await reader.call("survey", later, "populated", cursors);
    expectSameAnswers(written, read);
    expectValuesIntact(read, "values");
    const { values, aborted } = transactionsByName(read);
    expect([values?.meta, aborted?.timeline.at(-1)?.reason]).toStrictEqual([VALUES, VALUES]);
    expect(read.wallets.list.map(({ state }) => state.cents)).toEqual([500, 200]);
    expect(read.resumed).toEqual({
      overtaken: "pruned",
      beforePrune: read.feed.slice(read.feed.findIndex(({ id }) => id === "old") + 1),
      afterPrune: read.feed.slice(1),
    });

    const answers = await reader.call("repeat", later, SETTLED_REQUESTS);
    expectSameAnswers(firstAnswers, answers);
    expect(answers).toMatchObject({
      committed: { ok: true },
      spentKey: { error: { kind: "aborted" } },
      otherRequest: { error: { kind: "key-reused" } },
    });
    expect(stage.ledger).toEqual(ledger);
    await stage.verify(release, TODAY);
  });

  test(`is finished by ${to} with the same idempotency keys, and ${from} reads the result`, async () => {
    const { stage, writer, reader, later, cursors } = await populated();
    expect(await reader.call("continueRuns", later)).toMatchObject({
      locked: { error: { kind: "rejected", reason: "locked" } },
      parent: { ended: "commit", entryCount: 4, nestedRunning: 1 },
    });
    await reader.call("finish", later);

    const finished = await reader.call("survey", later, "finished", cursors);
    const { ledger } = stage;
    expectFinished(finished, ledger);
    expectValuesIntact(finished, "heldValues");
    for (const id of ["retrying", "parked", "parkedTwice", "crashed"])
      expectSentAlike(ledger, [from, to], "charge", id);
    for (const id of ["undoing", "parkedUndo"]) expectSentAlike(ledger, [from, to], "refund", id);
    // It may run only once, so the attempt that was withdrawn must not have counted.
    expect(transactionsByName(finished).withdrawn?.timeline.map(({ type }) => type)).not.toContain("parked");
    const halfDone = ledger
      .filter(({ id }) => id === "halfDone")
      .map(({ version, key }) => `${version} ${key?.at(-1)}`);
    expect(halfDone).toEqual([`${from} 0`, `${from} 1`, `${to} 1`, `${to} 2`]);

    expectSameAnswers(await writer.call("survey", later, "finished", cursors), finished);
    expectSameAnswers(
      await writer.call("repeat", later, ALL_REQUESTS),
      await reader.call("repeat", later, ALL_REQUESTS),
    );
    expect(stage.ledger).toEqual(ledger);
    await stage.verify(release, TODAY);
  });
});
