// Example statements, made from the schema so that each can be asked as it stands.

import { spellName } from "./sql.js";
import { valuesOf } from "./values.js";

const FEW_GROUPS = 20;

/** [label, statement] pairs. */
export function examplesFor({ name, schema: { columns, person } }) {
  const from = `FROM ${spellName(name)}`;
  const select = (keys, measures) => {
    const names = keys.filter(Boolean).map((key) => spellName(key.name));
    const grouping = names.length ? `\nGROUP BY ${names.join(", ")}` : "";
    return `SELECT ${[...names, measures].join(", ")}\n${from}${grouping}`;
  };
  const small = columns.filter(
    ({ type, values }) => type === "boolean" || values?.length <= FEW_GROUPS,
  );
  const outcome =
    small.findLast(({ values = [false, true] }) => values.length === 2) ?? small.at(-1);
  const [first, second = outcome] = small.filter((column) => column !== outcome);
  const numeric = columns.find(({ type }) => type === "integer" || type === "number");
  const [counted, amount] = [first ?? outcome, numeric && spellName(numeric.name)];
  const condition = (column) => valuesOf(column).at(column.type === "boolean" ? 1 : 0).condition;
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
    person && ["People", select([], `COUNT(DISTINCT ${spellName(person.column)}) AS people`)],
  ].filter(Boolean);
}
