import { createHash } from "node:crypto";
import type { Site } from "../options.js";
import type { Html } from "./html.js";
import { html } from "./html.js";
import { STYLES } from "./styles.js";
import { stamp, zoneName } from "./times.js";
import { urlOf, type View } from "./visit.js";

const SECTIONS = {
  Overview: "/",
  Transactions: "/transactions",
  "Follow-ups": "/follow-ups",
  Entities: "/entities",
  Runs: "/runs",
};
const STYLES_VERSION = createHash("sha256").update(STYLES).digest("hex").slice(0, 8);

export function documentOf(site: Site, { title, body, section, refreshSeconds }: View): Html {
  const links = Object.entries(SECTIONS).map(
    ([name, path]) => html`<a href="${urlOf(site, path)}" ${name === section && html`aria-current="page"`}>${name}</a>`,
  );
  return html`<!doctype html>
<html lang="en">
<head>
  <meta charset="utf-8">
  <meta name="viewport" content="width=device-width, initial-scale=1">
  <meta name="color-scheme" content="light dark">
  ${refreshSeconds !== undefined && html`<meta http-equiv="refresh" content="${refreshSeconds}">`}
  <title>${title} · Earnest</title>
  <link rel="stylesheet" href="${urlOf(site, "/styles.css", { v: STYLES_VERSION })}">
  <link rel="icon" href="${urlOf(site, "/icon.svg")}">
</head>
<body>
  <header class="top"><div>
    <a class="brand" href="${urlOf(site, "/")}"><img src="${urlOf(site, "/icon.svg")}" alt="" width="22" height="22">Earnest</a>
    <nav aria-label="Sections">${links}</nav>
    <form role="search" action="${urlOf(site, "/search")}">
      <input type="search" name="q" placeholder="Find a ref, key or id" aria-label="Find a ref, key or id" required>
    </form>
  </div></header>
  <main>${body}</main>
  <footer>${site.allowWrites ? "Writes allowed" : "Read-only"} · As of ${stamp(site.admin.now())} · Times are ${zoneName()}</footer>
</body>
</html>`;
}
