import { type Change, changeRoutines } from "./routine.js";

/** A NULL `expected_loading` passes. */
const CHECK_COPY = `
  IF expected_loading <> (SELECT loading FROM store)
    OR expected_loading = 0 AND (EXISTS (SELECT FROM heads) OR EXISTS (SELECT FROM transactions)) THEN
    RAISE object_in_use USING MESSAGE = 'another run of the copy, or an engine, has taken over';
  END IF;`;

const CHECK_NO_ENTRIES = `
  IF expected_loading = 0 AND EXISTS (SELECT FROM entries) THEN
    RAISE object_in_use USING MESSAGE = 'another run of the copy, or an engine, has taken over';
  END IF;`;

const LOAD_ENTRIES = `
  INSERT INTO entries SELECT * FROM json_populate_recordset(NULL::entries, new_entries)
  ON CONFLICT (key) DO UPDATE SET tag = excluded.tag, due_at = excluded.due_at, value = excluded.value;`;

const PRUNE = `${CHECK_COPY}
  DELETE FROM transactions WHERE ref = ANY (refs);
  GET DIAGNOSTICS added = ROW_COUNT;
  added := -added;
  DELETE FROM parts WHERE ref = ANY (refs);
  WITH gone AS (DELETE FROM revisions WHERE position = ANY (positions) RETURNING position)
  UPDATE store SET pruned_through = greatest(pruned_through, highest), pruned_count = pruned_count + deleted
  FROM (SELECT max(position) AS highest, count(*) AS deleted FROM gone) summary WHERE deleted > 0;`;

const LOAD = `${CHECK_COPY}
  INSERT INTO revisions SELECT * FROM json_populate_recordset(NULL::revisions, new_revisions)
  WHERE position > (SELECT coalesce(max(position), 0) FROM revisions);

  INSERT INTO heads SELECT * FROM json_populate_recordset(NULL::heads, new_heads)
  ON CONFLICT (entity, id) DO UPDATE SET revision = excluded.revision, tag = excluded.tag, holder = excluded.holder;

  DELETE FROM transactions WHERE ref = ANY (refs);
  GET DIAGNOSTICS added = ROW_COUNT;
  added := cardinality(refs) - added;
  DELETE FROM parts WHERE ref = ANY (refs);
  INSERT INTO transactions SELECT * FROM json_populate_recordset(NULL::transactions, new_transactions);
  INSERT INTO parts SELECT * FROM json_populate_recordset(NULL::parts, new_parts);

  UPDATE store
  SET id = marks.id, pruned_through = marks."prunedThrough", pruned_count = marks."prunedCount", loading = marks.loading
  FROM json_to_recordset(new_marks) AS marks (id text, "prunedThrough" bigint, "prunedCount" bigint, loading bigint);`;

const PRUNE_ROWS: Change = {
  name: "prune_rows",
  parameters: { refs: "text[]", positions: "bigint[]", expected_loading: "bigint" },
  variables: "",
  body: PRUNE,
};

const LOAD_ROWS: Change = {
  name: "load_rows",
  parameters: {
    new_revisions: "json",
    new_heads: "json",
    refs: "text[]",
    new_transactions: "json",
    new_parts: "json",
    new_marks: "json",
    expected_loading: "bigint",
  },
  variables: "",
  body: LOAD,
};

/** Format 1's, which a process of that release may still be calling. */
export function maintenanceRoutines(s: string): string {
  return changeRoutines(s, PRUNE_ROWS) + changeRoutines(s, LOAD_ROWS);
}

/** The same, but they know of entries. */
export function maintenanceRoutinesWithEntries(s: string): string {
  const prune = changeRoutines(s, { ...PRUNE_ROWS, name: "prune_rows_2", body: CHECK_NO_ENTRIES + PRUNE });
  const load = changeRoutines(s, {
    ...LOAD_ROWS,
    name: "load_rows_2",
    parameters: { new_entries: "json", ...LOAD_ROWS.parameters },
    body: CHECK_NO_ENTRIES + LOAD + LOAD_ENTRIES,
  });
  return prune + load;
}
