/** A process of the app, which does what its test asks. `now` sets the clock, so that nothing waits for a lease. */

import type { Engine } from "earnest-store";
import { manualClock } from "earnest-store/testing";
import { answerCalls } from "../../support/processes.js";
import { continueRuns, finishTransactions, repeatRequests } from "./finish.js";
import { loadCommands } from "./load.js";
import { openEngine } from "./model.js";
import { populate } from "./populate.js";
import type { RequestName } from "./requests.js";
import { type Cursors, markFeed, survey } from "./survey.js";

async function withEngine<Result>(now: number, work: (engine: Engine) => Promise<Result>): Promise<Result> {
  const engine = await openEngine({ clock: manualClock(now) });
  return work(engine).finally(() => engine.close());
}

const commands = {
  ...loadCommands,
  populate,
  survey: (now: number, mark: string, cursors: Partial<Cursors> = {}) =>
    withEngine(now, (engine) => survey(engine, mark, cursors)),
  repeat: (now: number, names: RequestName[]) => withEngine(now, (engine) => repeatRequests(engine, names)),
  continueRuns: (now: number) => withEngine(now, continueRuns),
  finish: (now: number) =>
    withEngine(now, async (engine) => {
      await finishTransactions(engine);
      await markFeed(engine, "finished");
    }),
};

export type Commands = typeof commands;

answerCalls(commands);
