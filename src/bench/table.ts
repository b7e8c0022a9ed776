const NUMERIC = /^(-|[\d.,]+(%|\/s| ms| MB| ×| to [\d.,]+)?)?$/;

/** Markdown that also lines up in a terminal. Columns of figures are set to the right. */
export function table(headings: readonly string[], rows: readonly (readonly string[])[]): string {
  const columns = headings.map((heading, at) => {
    const cells = rows.map((row) => row[at] ?? "");
    const width = Math.max(3, heading.length, ...cells.map((cell) => cell.length));
    const right = cells.every((cell) => NUMERIC.test(cell));
    const pad = (cell: string): string => (right ? cell.padStart(width) : cell.padEnd(width));
    return [pad(heading), (right ? ":" : "").padStart(width, "-"), ...cells.map(pad)];
  });
  const line = (at: number): string => `| ${columns.map((column) => column[at]).join(" | ")} |`;
  return Array.from({ length: rows.length + 2 }, (_, at) => line(at)).join("\n");
}
