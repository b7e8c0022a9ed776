import { activityOf, OVERDUE_AFTER_MS } from "../../admin/activity.js";
import { redact } from "../../admin/redact.js";
import {
  canBeParked,
  followUpsHeading,
  leftWarning,
  resourceWord,
  STEP_NOTES,
  trouble,
  undoKey,
  unstarted,
} from "../../admin/transactions.js";
import type { StepDetails } from "../../admin/vocabulary.js";
import { show } from "../../base/checks.js";
import { counted, duration, number } from "../../base/format.js";
import type { TransactionDetails } from "../../index.js";
import type { Waiting } from "../../model/outcomes.js";
import { notFound } from "../problem.js";
import { followUpTitle, followUpUrl } from "../view/follow-ups.js";
import type { Html } from "../view/html.js";
import { html, type Part } from "../view/html.js";
import { badge, entityLink, facts, heading, PAGE_SIZE, pager, refLink } from "../view/parts.js";
import { moment, relative } from "../view/times.js";
import { clip, valueBlock } from "../view/values.js";
import { urlOf, type View, type Visit } from "../view/visit.js";
import { eventsView } from "./events.js";
import { timelineView } from "./timeline.js";
import { titleOf } from "./transactions.js";

const VERDICTS = {
  commit: { retry: "Try again", done: "It happened", failed: "It did not happen" },
  undo: { retry: "Try again", done: "It has been undone", failed: "Leave it as it is" },
};

export async function findTransaction({ engine, id }: Visit): Promise<TransactionDetails> {
  const transaction = await engine.inspect(id);
  if (transaction === undefined) throw notFound(`There is no transaction ${show(id)}. It may have been pruned.`);
  return transaction;
}

export async function transactionPage(visit: Visit): Promise<View> {
  const transaction = await findTransaction(visit);
  const { ref, status, key, meta, createdAt, settledAt, attempts, resources, origin } = transaction;
  const activity = activityOf(transaction, visit.now);
  const record = unstarted(transaction);
  const title = html`${titleOf(transaction)} ${badge(status)}${activity && html` ${badge(activity)}`}`;
  const park =
    visit.allowWrites &&
    canBeParked(transaction) &&
    html`<a class="button" href="${urlOf(visit, `/transactions/${ref}/park`)}">Park…</a>`;
  const body = html`${heading(title, ["Transactions", urlOf(visit, "/transactions")], park)}
    ${noticeOf(visit, transaction)}${leftNotice(transaction)}
    <div class="columns"><div>
    <h2>Transaction</h2>
    <section class="card">${facts({
      Ref: html`<code>${ref}</code>`,
      Began: moment(createdAt, visit.now),
      Settled: settledAt !== undefined && `after ${duration(settledAt - createdAt)}`,
      Attempts: attempts > 0 && attempts,
      Key: key !== undefined && html`<code>${key}</code>`,
      "Follow-up of": origin !== undefined && refLink(visit, origin),
      "Its steps": record !== undefined && clip(record.steps.join(", "), 1_000),
      Why: record?.why !== undefined && clip(record.why, 1_000),
      Meta: transaction.erased ? "erased" : meta !== undefined && valueBlock(meta),
      Resources: resources.length > 0 && resources.map((resource) => resourceView(transaction, resource)),
    })}</section>
    <h2>Steps</h2>${stepsView(visit, transaction)}${followUpsView(visit, transaction)}
    </div><div>${eventsView(visit, transaction)}<h2>Timeline</h2>${timelineView(transaction)}</div></div>`;
  // Only after a write, so that the page never reloads under someone who is reading an error.
  const isWatched = visit.fields.flag("watch") && (await isMoving(visit, transaction));
  return { title: `${status} ${ref}`, section: "Transactions", body, refreshSeconds: isWatched ? 2 : undefined };
}

/** A step that has been checked and waits on may do so for days. */
async function isMoving({ admin, now }: Visit, { ref, status, waiting, dueAt }: TransactionDetails): Promise<boolean> {
  if (waiting && (dueAt ?? Infinity) > now) return !(await admin.findTransaction({ ref }))?.isAsleep;
  return status === "committing" || status === "undoing";
}

function followUpsView(visit: Visit, transaction: TransactionDetails): Part {
  const { followUps = [], status } = transaction;
  if (followUps.length === 0) return undefined;
  const items = followUps.slice(0, PAGE_SIZE).map((followUp) => {
    const title = followUpTitle(followUp);
    const link = status === "committed" ? html`<a href="${followUpUrl(visit, followUp.key)}">${title}</a>` : title;
    return html`<p>${link}<span class="note">${followUp.key}</span></p>`;
  });
  const leftOut = followUps.length - items.length;
  return html`<h2>${followUpsHeading(transaction)}</h2><section class="card stack">${items}
    ${leftOut > 0 && html`<p class="muted">${counted(leftOut, "follow-up")} left out. <code>earnest show</code> has them all.</p>`}</section>`;
}

function resourceView(transaction: TransactionDetails, resource: TransactionDetails["resources"][number]): Html {
  const { name, error } = resource;
  return html`<p>${name} ${badge(resourceWord(transaction, resource))}${error !== undefined && html`<span class="why">${clip(redact(error), 1_000)}</span>`}</p>`;
}

function leftNotice(transaction: TransactionDetails): Part {
  const warning = leftWarning(transaction);
  const advice = "The store will do nothing more about it. Put it right at the provider, if that has not been done.";
  return (
    warning !== undefined &&
    notice("warn", "An effect was left in place", html`<p>${clip(warning, 1_000)}.</p><p>${advice}</p>`)
  );
}

/** What is going on, and what the reader can do about it. */
function noticeOf(visit: Visit, transaction: TransactionDetails): Part {
  const { status, dueAt, waiting } = transaction;
  const error = trouble(transaction);
  if (status === "parked") return parkedNotice(visit, transaction);
  if (status === "prepared") return heldNotice(visit, transaction);
  if (waiting && error === undefined && (dueAt ?? Infinity) >= visit.now - OVERDUE_AFTER_MS) {
    return waitingNotice(visit, transaction, waiting);
  }
  if (dueAt === undefined) return undefined;
  const when = relative(dueAt, visit.now);
  if (dueAt < visit.now - OVERDUE_AFTER_MS) {
    const why = html`It was due ${when}, and no process has taken it up. Check that the application is running, has recovery on, and knows its actions and resources.`;
    return notice("bad", "Overdue", [
      errorView(error),
      html`<p>${why}</p>`,
      waiting && waitingFacts(visit, transaction, waiting),
    ]);
  }
  if (dueAt <= visit.now)
    return notice("busy", "Waiting for the application", [
      errorView(error),
      html`<p>Its next pass of recovery will carry on from here.</p>`,
    ]);
  if (error === undefined)
    return notice("busy", "In progress", html`<p>If its process has died, recovery takes over ${when}.</p>`);
  const outlook =
    transaction.settledAt === undefined
      ? "There is nothing to do unless it parks."
      : `The transaction is ${status} for good, and only a resource has yet to follow.`;
  return notice("warn", "Retrying", [
    errorView(error),
    html`<p>Recovery looks at it again ${when}. ${outlook}</p>`,
    waiting && waitingFacts(visit, transaction, waiting),
  ]);
}

function waitingNotice(visit: Visit, transaction: TransactionDetails, waiting: Waiting): Html {
  const { ref, steps, current, dueAt } = transaction;
  const button = html`<a class="button" href="${urlOf(visit, `/transactions/${ref}/check`)}">Check now…</a>`;
  const isDue = dueAt !== undefined && dueAt <= visit.now;
  return notice("busy", `Waiting: ${steps[current?.step ?? 0]?.action} will finish later`, [
    html`<p>${isDue ? "A check is due, and the application's next pass of recovery makes it." : "Nothing is wrong."} Its entities stay held.</p>`,
    waitingFacts(visit, transaction, waiting),
    actions(visit, button, `earnest check ${ref}`),
  ]);
}

function waitingFacts({ now }: Visit, { dueAt }: TransactionDetails, { until }: Waiting): Html {
  return facts({
    Deadline: until === Infinity ? "none" : moment(until, now),
    "Next check": dueAt === undefined ? "only when it is notified" : moment(dueAt, now),
  });
}

function parkedNotice(visit: Visit, transaction: TransactionDetails): Html {
  const { ref, steps, current, timeline } = transaction;
  const step = steps[current?.step ?? 0];
  const isUndo = current?.phase === "undo";
  // Asking the provider takes a while, and the answer is about what this page showed.
  const seen = timeline.length;
  const buttons = Object.entries(VERDICTS[current?.phase ?? "commit"]).map(
    ([as, name]) =>
      html`<a class="button" href="${urlOf(visit, `/transactions/${ref}/resolve`, { as, seen })}">${name}…</a>`,
  );
  const given = step && (isUndo ? undoKey(step) : step.idempotencyKey);
  const key = given !== undefined && html`, under the idempotency key <code>${given}</code>`;
  return notice("bad", `Parked: ${isUndo ? "the undo of " : ""}${step?.action} needs a verdict`, [
    errorView(trouble(transaction)),
    html`<p>Find out from the provider whether ${isUndo ? "the undo" : "it"} happened${key}. Until then its entities stay held.</p>`,
    actions(visit, buttons, `earnest resolve ${ref} --seen ${seen}`),
  ]);
}

function heldNotice(visit: Visit, { ref, dueAt }: TransactionDetails): Html {
  if (dueAt !== undefined && dueAt <= visit.now) {
    return notice("plain", "Expired", html`<p>The hold expired ${relative(dueAt, visit.now)}, and blocks nobody.</p>`);
  }
  const expiry = dueAt === undefined ? "never expires" : html`expires ${relative(dueAt, visit.now)}`;
  return notice("busy", "Held, waiting for a commit", [
    html`<p>No effect has run. The hold ${expiry}.</p>`,
    actions(
      visit,
      html`<a class="button" href="${urlOf(visit, `/transactions/${ref}/abort`)}">Abort…</a>`,
      `earnest abort ${ref}`,
    ),
  ]);
}

export function actions({ allowWrites }: Visit, buttons: Part, command: string): Html {
  if (allowWrites) return html`<div class="actions">${buttons}</div>`;
  return html`<p class="muted">This dashboard is read-only. Use <code>${command}</code>, or start it with <code>--allow-writes</code>.</p>`;
}

export function notice(tone: string, title: string, content: Part): Html {
  return html`<section class="card notice ${tone}"><h2>${title}</h2>${content}</section>`;
}

export function errorView(error: string | undefined): Part {
  return error !== undefined && html`<pre class="error">${clip(error, 5_000)}</pre>`;
}

function stepsView(visit: Visit, { ref, steps, current }: TransactionDetails): Html {
  const at = current?.step ?? 0;
  const first = visit.fields.count("step") ?? at - (at % PAGE_SIZE);
  const shown = steps.slice(first, first + PAGE_SIZE);
  return html`${shown.length === 0 && html`<p class="card muted">There are none.</p>`}
    ${shown.map((step, i) => stepView(visit, step, first + i))}
    ${pager(visit, `/transactions/${ref}`, {
      "Earlier steps": first > 0 && { step: Math.max(0, first - PAGE_SIZE) },
      "Later steps": first + PAGE_SIZE < steps.length && { step: first + PAGE_SIZE },
    })}`;
}

export function stepView(visit: Visit, step: StepDetails, index: number): Html {
  if (step.followUp !== undefined) {
    return html`<article class="card"><div class="line"><span class="muted">Step ${index}</span><h3>later</h3><code>${step.followUp}</code>
      <span class="end">${badge(step.status)}</span></div></article>`;
  }
  const { args, info, plan, result, attempts, undoAttempts, idempotencyKey, baseRevision, units } = step;
  const [note, keyOfUndo] = [STEP_NOTES[step.status], undoKey(step)];
  return html`<article class="card stack">
    <div class="line"><span class="muted">Step ${index}</span><h3>${step.action}</h3>${entityLink(visit, step.entity, step.id)}
      <span class="end">${note !== undefined && html`<span class="muted">${note}</span> `}${badge(step.status)}</span></div>
    ${facts({
      Units: units !== undefined && number(units),
      From: units === undefined && (baseRevision < 0 ? "no revision" : `revision ${baseRevision}`),
      Arguments: units === undefined && args !== undefined && valueBlock(args),
      Values: step.erased && "erased",
      Plan: plan !== undefined && valueBlock(plan),
      "Waiting info": info !== undefined && valueBlock(info),
      Result: result !== undefined && valueBlock(result),
      Attempts:
        attempts > 0 && `${attempts}${undoAttempts > 0 ? `, and ${counted(undoAttempts, "attempt")} to undo` : ""}`,
      "Idempotency key": idempotencyKey !== undefined && html`<code>${idempotencyKey}</code>`,
      "Key of its undo": keyOfUndo !== undefined && html`<code>${keyOfUndo}</code>`,
    })}</article>`;
}
