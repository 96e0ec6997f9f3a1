// Example statements, made from the schema so that each can be asked as it stands.

import { isNumeric } from "../result/table.js";
import { spellName } from "./sql.js";
import { valuesOf } from "./values.js";

const [FEW_GROUPS, FEW_CODES] = [20, 10];

/** The number of its values, if they make a handy set of groups. Whole numbers may be codes. */
function groupsOf({ type, values, min, max }) {
  if (type === "boolean") return 2;
  if (values?.length <= FEW_GROUPS) return values.length;
  return type === "integer" && max - min < FEW_CODES ? max - min + 1 : null;
}

/** [label, statement] pairs. */
export function examplesFor({ name, parts, schema }) {
  // The last column of a series names its parts.
  const [columns, part] = parts
    ? [schema.columns.slice(0, -1), schema.columns.at(-1)]
    : [schema.columns];
  const { person } = schema;
  const from = `FROM ${spellName(name)}`;
  const select = (keys, measures) => {
    const names = keys.filter(Boolean).map((key) => spellName(key.name));
    const grouping = names.length ? `\nGROUP BY ${names.join(", ")}` : "";
    return `SELECT ${[...names, measures].join(", ")}\n${from}${grouping}`;
  };
  const small = columns.filter(groupsOf);
  const outcome = small.findLast((column) => groupsOf(column) === 2) ?? small.at(-1);
  const [first, second = outcome] = small.filter((column) => column !== outcome);
  const numeric = columns.find((column) => isNumeric(column) && !groupsOf(column));
  const [counted, amount] = [first ?? outcome, numeric && spellName(numeric.name)];
  const condition = (column) =>
    valuesOf(column).at(column.type !== "category" && groupsOf(column) === 2 ? 1 : 0).condition;
  const count = "COUNT(*) AS n";
  return [
    [
      "Counts",
      counted ? select([counted], count) : `${select([], count)}\nWHERE ${condition(columns[0])}`,
    ],
    first && ["A cross-tab", select([first, second], count)],
    outcome && ["A rate", select([first], `AVG(${condition(outcome)}) AS rate`)],
    numeric && [
      "A mean and a median",
      select([counted], `AVG(${amount}) AS mean, MEDIAN(${amount}) AS median`),
    ],
    part && ["Part by part", select([part, counted], count)],
    person && ["People", select([], `COUNT(DISTINCT ${spellName(person.column)}) AS people`)],
  ].filter(Boolean);
}
