import type { Fields } from "../fields.js";
import type { Site } from "../options.js";
import type { Html } from "./html.js";

/** One request for a page. */
export interface Visit extends Site {
  readonly now: number;
  /** The query string, or the body of a POST. */
  readonly fields: Fields;
  /** The ref or run in the path, if there is one. */
  readonly id: string;
  /** The name typed beside the token. Nothing vouches for it. */
  readonly user: string;
}

export interface View {
  readonly title: string;
  readonly body: Html;
  readonly section?: "Overview" | "Transactions" | "Follow-ups" | "Entities" | "Runs";
  readonly status?: number;
  readonly refreshSeconds?: number | undefined;
}

export interface Redirect {
  readonly redirect: string;
}

export type Query = Record<string, string | number | undefined>;

export function urlOf({ basePath }: Site, path: string, query: Query = {}): string {
  const given = Object.entries(query).filter(([, value]) => value !== undefined);
  const search = new URLSearchParams(given.map(([name, value]): [string, string] => [name, String(value)])).toString();
  return `${basePath}${path}${search && `?${search}`}`;
}

/** In the query, because a path could not carry an id such as `..`. */
export function entityUrl(site: Site, name: string, id: string, more: Query = {}): string {
  return urlOf(site, "/entity", { name, id, ...more });
}
