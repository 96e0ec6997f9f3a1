// Example queries, made from the schema so that each can be asked as it stands.

import { spellName } from "./sql.js";
import { valuesOf } from "./values.js";

const FEW_GROUPS = 20;

function upperHalf(column) {
  const values = valuesOf({ ...column, nullable: false });
  const middle = Math.floor(values.length / 2);
  return `${spellName(column.name)} >= ${column.edges?.[middle] ?? values[middle].literal}`;
}

/** [label, query] pairs. */
export function examplesFor({ name, schema: { columns } }) {
  const numeric = columns.find(({ type }) => type === "integer" || type === "number");
  const ordered = numeric ?? columns.find(({ type }) => type === "date");
  const listed = columns.filter(({ type }) => type === "category" || type === "boolean");
  const small = listed.filter(({ values = [] }) => values.length <= FEW_GROUPS);
  const group = small[1] ?? small[0];
  const range = ordered && upperHalf(ordered);
  const match = listed[0] && valuesOf(listed[0])[0].condition;
  const median = numeric && `SELECT MEDIAN(${spellName(numeric.name)}) FROM ${spellName(name)}`;
  return [
    ["A count", { where: [range, match].filter(Boolean).join(" AND ") }],
    group && ["Counts by group", { where: range, group_by: [group.name] }],
    median && ["A median", { sql: match ? `${median} WHERE ${match}` : median }],
  ].filter(Boolean);
}
