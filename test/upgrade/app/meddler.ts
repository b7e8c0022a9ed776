/** A process that tries everything that could harm transactions which it may not understand. */

import { manualClock } from "earnest-store/testing";
import { answerCalls } from "../../support/processes.js";
import { Order, openEngine } from "./model.js";

const commands = {
  async meddle(now: number, refs: string[]) {
    const engine = await openEngine({ clock: manualClock(now), onError() {} });
    const calls = refs.flatMap((ref) => [engine.commit(ref), engine.abort(ref)]);
    const answers = (await Promise.allSettled(calls)).map((call) =>
      call.status === "rejected" ? call.reason.message : call.value,
    );
    const recovered = Object.values(await engine.recover()).flat();
    await engine.prune({ before: Infinity });
    const ordinary = await engine.create(Order, "ordinary", { paid: 7 });
    await engine.close();
    return { answers, recovered, isStillServing: ordinary.ok };
  },
};

export type Commands = typeof commands;

answerCalls(commands);
