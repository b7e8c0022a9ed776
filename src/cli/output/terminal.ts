/** The only code that writes to stdout and stderr, so that nothing reaches them unescaped. */

import { styleText } from "node:util";
import { hideSecrets } from "../secrets.js";
import { clip, escapeUnsafe, type Line, type Tone, textOf } from "./text.js";

const STYLES = { strong: "bold", faint: "dim", good: "green", warning: "yellow", bad: "red" } as const satisfies Record<
  Tone,
  string
>;
const CLEAR_LINE = "\r\x1b[K";

const closed = new Set<NodeJS.WriteStream>();
let showsProgress = false;

/** After `| head` there is nobody to write to. Work that changes the store still runs to its end. */
export function ignoreClosedPipes(): void {
  for (const stream of [process.stdout, process.stderr]) {
    stream.on("error", (error: NodeJS.ErrnoException) => {
      if (closed.has(stream)) return;
      closed.add(stream);
      if (error.code !== "EPIPE" && stream === process.stdout) throw error;
    });
  }
}

export function isOutputClosed(): boolean {
  return closed.has(process.stdout);
}

/** Resolves once all that was written has been taken, which also keeps a long listing from piling up in memory. */
export async function flushed(): Promise<void> {
  const open = [process.stdout, process.stderr].filter((stream) => !closed.has(stream));
  await Promise.all(open.map((stream) => new Promise((resolve) => stream.write("", resolve))));
  // A failed write reports its error a moment after its callback.
  await new Promise((resolve) => setImmediate(resolve));
}

function write(stream: NodeJS.WriteStream, text: string): void {
  clearProgress();
  if (!closed.has(stream)) stream.write(text);
}

function render(stream: NodeJS.WriteStream, lines: readonly Line[], filter: (text: string) => string): string {
  const hasColours = stream.isTTY && stream.hasColors();
  const rendered = lines.map((line) =>
    (typeof line === "string" ? [line] : line).map((span) => {
      const text = escapeUnsafe(filter(textOf(span)));
      return hasColours && typeof span !== "string" ? styleText(STYLES[span.tone], text, { stream }) : text;
    }),
  );
  return rendered.map((spans) => `${spans.join("")}\n`).join("");
}

/** A command's result, on stdout. */
export function print(lines: readonly Line[]): void {
  write(process.stdout, render(process.stdout, lines, String));
}

/** Everything else, on stderr: errors, hints, and what is about to be done. */
export function tell(lines: readonly Line[]): void {
  write(process.stderr, render(process.stderr, lines, hideSecrets));
}

export function warn(message: string): void {
  tell([[{ text: "warning: ", tone: "warning" }, message]]);
}

/** Replaces the last report on a terminal, and adds a line to a log. */
export function showProgress(text: string): void {
  if (canRedraw()) {
    write(process.stderr, clip(escapeUnsafe(text), (process.stderr.columns || 80) - 1));
    showsProgress = true;
  } else tell([text]);
}

export function canRedraw(): boolean {
  return process.stderr.isTTY === true && process.env.TERM !== "dumb";
}

export function clearProgress(): void {
  if (showsProgress) process.stderr.write(CLEAR_LINE);
  showsProgress = false;
}
