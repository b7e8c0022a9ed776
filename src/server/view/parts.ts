/** The pieces that pages share. */

import type { Site } from "../options.js";
import type { Html } from "./html.js";
import { html, type Part } from "./html.js";
import { clip } from "./values.js";
import { entityUrl, type Query, urlOf } from "./visit.js";

export const PAGE_SIZE = 50;

const TONES = {
  good: ["committed", "done", "ok", "commit", "finished"],
  bad: ["parked", "overdue", "error", "failed", "abort", "abandoned", "unfinished", "left", "failing", "damaged"],
  warn: ["undoing", "retrying", "warning", "rejected", "undone"],
  busy: ["prepared", "committing", "started", "running", "resolved", "held", "scheduled"],
};

export function toneOf(word: string): string {
  return Object.entries(TONES).find(([, words]) => words.includes(word))?.[0] ?? "plain";
}

export function badge(word: string): Html {
  return html`<span class="badge ${toneOf(word)}">${word}</span>`;
}

export function refLink(site: Site, ref: string): Html {
  return html`<a class="ref" href="${urlOf(site, `/transactions/${ref}`)}">${ref}</a>`;
}

export function entityLink(site: Site, entity: string, id: string): Html {
  return html`<a href="${entityUrl(site, entity, id)}">${entity} <b>${clip(id, 80)}</b></a>`;
}

export function heading(title: Part, trail?: readonly [name: Part, url: string], aside?: Part): Html {
  return html`<header class="heading">
    <div>${trail && html`<a class="trail" href="${trail[1]}">${trail[0]}</a>`}<h1>${title}</h1></div>${aside}</header>`;
}

export function empty(text: Part): Html {
  return html`<p class="card empty">${text}</p>`;
}

export function table(kind: string, columns: readonly string[], rows: readonly Html[]): Html {
  return html`<div class="card flush"><table class="${kind}">
    <thead><tr>${columns.map((name) => html`<th scope="col">${name}</th>`)}</tr></thead><tbody>${rows}</tbody></table></div>`;
}

/** Facts that are `undefined` or `false` are left out. */
export function facts(entries: Record<string, Part>): Html {
  const given = Object.entries(entries).filter(([, value]) => value !== undefined && value !== false);
  return html`<dl class="facts">${given.map(([name, value]) => html`<dt>${name}</dt><dd>${value}</dd>`)}</dl>`;
}

/** Links that are `undefined` or `false` are left out. */
export function pager(site: Site, path: string, links: Record<string, Query | undefined | false>): Part {
  const anchors = Object.entries(links).flatMap(([name, query]) =>
    query ? html`<a class="button" href="${urlOf(site, path, query)}">${name}</a>` : [],
  );
  return anchors.length > 0 && html`<nav class="pager" aria-label="Pages">${anchors}</nav>`;
}

export function input(label: string, name: string, value: string | undefined, type = "text"): Html {
  return html`<label>${label}<input type="${type}" name="${name}" value="${value}" spellcheck="false" autocapitalize="off"></label>`;
}

/** @param choices Pairs of a value and what it is called. */
export function select(label: string, name: string, chosen: string | undefined, choices: readonly string[][]): Html {
  const options = choices.map(
    ([value, text = value]) => html`<option value="${value}" ${value === chosen && html`selected`}>${text}</option>`,
  );
  return html`<label>${label}<select name="${name}" aria-label="${label}">${options}</select></label>`;
}

export function hidden(name: string, value: string | number | undefined): Html {
  return html`<input type="hidden" name="${name}" value="${value}">`;
}

export function filters(site: Site, path: string, controls: readonly Part[]): Html {
  return html`<form class="filters" action="${urlOf(site, path)}">${controls}<button>Filter</button></form>`;
}
