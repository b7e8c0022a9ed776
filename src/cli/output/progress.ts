import { shortDuration } from "../../base/format.js";
import { canRedraw, clearProgress, showProgress } from "./terminal.js";

const REDRAW_MS = 100;
const LOG_MS = 5_000;

/** Runs long work, and keeps saying how far it is. The work calls `update` as often as it likes. */
export async function withProgress<Result>(
  first: string,
  work: (update: (text: string) => void) => Promise<Result>,
): Promise<Result> {
  const startedAt = performance.now();
  let latest = first;
  const show = (): void => showProgress(`${latest} (${shortDuration(performance.now() - startedAt)})`);
  if (canRedraw()) show();
  const timer = setInterval(show, canRedraw() ? REDRAW_MS : LOG_MS);
  try {
    return await work((text) => {
      latest = text;
    });
  } finally {
    clearInterval(timer);
    clearProgress();
  }
}
