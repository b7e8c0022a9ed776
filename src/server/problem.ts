import type { ContentfulStatusCode } from "hono/utils/http-status";
import { EarnestError, type ErrorCode } from "../base/errors.js";

/** A request that cannot be served. Its message is for whoever sent it. */
export class Problem extends Error {
  constructor(
    readonly status: ContentfulStatusCode,
    readonly code: string,
    message: string,
  ) {
    super(message);
  }
}

export function badRequest(message: string): Problem {
  return new Problem(400, "invalid-argument", message);
}

export function notFound(message: string): Problem {
  return new Problem(404, "not-found", message);
}

const STATUSES: Partial<Record<ErrorCode, ContentfulStatusCode>> = {
  "invalid-argument": 400,
  "invalid-value": 400,
  "invalid-state": 400,
  "invalid-cursor": 400,
  pruned: 410,
  "limit-exceeded": 413,
  closed: 503,
  "store-busy": 503,
  "store-full": 503,
  "store-read-only": 503,
  "store-unavailable": 503,
};

export function problemOf(thrown: unknown): Problem {
  if (thrown instanceof Problem) return thrown;
  if (!(thrown instanceof EarnestError))
    return new Problem(500, "internal", "The server failed. Its log has the cause.");
  // To clients of the run routes, "closed" means that their run has ended.
  const code = thrown.code === "closed" ? "shutting-down" : thrown.code;
  return new Problem(STATUSES[thrown.code] ?? 500, code, thrown.message);
}
