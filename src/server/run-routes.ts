/** The four routes of transacd 2, on top of the run journal. */

import { Hono } from "hono";
import { show } from "../base/checks.js";
import type { Failure } from "../model/outcomes.js";
import type { Level, RunFilter, RunJournal } from "../runs/types.js";
import { readBody, readQuery } from "./body.js";
import { Fields } from "./fields.js";
import { notFound, Problem } from "./problem.js";
import { jsonResponse, listJson, summaryOf, treeJson } from "./run-json.js";

export const RUN_ROUTES = "/transacs";

export function runRoutes(runs: RunJournal): Hono {
  const app = new Hono();

  app.post("/", async (c) => {
    const fields = new Fields(await readBody(c.req.raw));
    const processId = fields.value("processId");
    const outcome = await runs.start({
      label: fields.text("label") ?? "",
      valueDate: fields.text("valueDate"),
      locked: fields.flag("locked"),
      compound: fields.flag("compound"),
      server: fields.text("server"),
      user: fields.text("user"),
      processId: typeof processId === "number" ? processId : fields.text("processId"),
    });
    if (!outcome.ok) throw refusalOf(outcome);
    return c.json(summaryOf(outcome.run));
  });

  app.put("/:id/events", async (c) => {
    const fields = new Fields(await readBody(c.req.raw));
    const level = fields.text("level", "type")?.trim().toLowerCase();
    const outcome = await runs.log(c.req.param("id"), {
      // The journal checks it.
      level: (level === "warn" ? "warning" : level) as Level,
      label: fields.text("label"),
      messages: [...fields.list("messages"), ...fields.list("message")],
    });
    if (!outcome.ok) throw refusalOf(outcome);
    return c.json(summaryOf(outcome.run));
  });

  app.get("/", (c) => jsonResponse(listJson(runs, filterOf(new Fields(readQuery(c.req.raw))))));

  app.get("/:id", async (c) => {
    const run = await runs.get(c.req.param("id"));
    if (run === undefined) throw notFound(`There is no run ${show(c.req.param("id"))}.`);
    return jsonResponse(treeJson(runs, run));
  });
  return app;
}

function filterOf(fields: Fields): RunFilter {
  return {
    from: fields.text("from", "startDate"),
    to: fields.text("to", "endDate"),
    by: /^\s*v(alue)?\s*$/i.test(fields.text("mode") ?? "") ? "valueDate" : "createdAt",
    label: fields.text("label"),
  };
}

function refusalOf({ error }: Failure<"locked" | "closed">): Problem {
  return new Problem(418, error.kind === "rejected" ? error.reason : "notransac", error.message);
}
