// The values that a column of the schema can take, each with its spelling in SQL.

import { plural } from "../format.js";
import { spellName, spellText } from "./sql.js";

const DATE_LENGTHS = { day: 10, month: 7, year: 4 };

const categories = ({ values, other }) =>
  other && !values.includes(other) ? [...values, other] : values;

function periods({ min, max, unit = "day" }) {
  const label = (day) => day.toISOString().slice(0, DATE_LENGTHS[unit]);
  const day = new Date(min.slice(0, DATE_LENGTHS[unit]));
  const labels = [];
  while (label(day) <= max) {
    labels.push(label(day));
    if (unit === "day") day.setUTCDate(day.getUTCDate() + 1);
    else day.setUTCMonth(day.getUTCMonth() + (unit === "month" ? 1 : 12));
  }
  return labels;
}

function filledValues(column, name) {
  const equal = (label, literal) => ({ label, literal, condition: `${name} = ${literal}` });
  const text = (label) => equal(label, spellText(label));
  if (column.type === "category") return categories(column).map(text);
  if (column.type === "date") return periods(column).map(text);
  if (column.type === "boolean") return [equal("false", "FALSE"), equal("true", "TRUE")];
  if (column.edges) {
    return column.edges.slice(1).map((high, index) => {
      const low = column.edges[index];
      const label = `[${low}, ${high})`;
      return {
        label,
        literal: spellText(label),
        condition: `${name} >= ${low} AND ${name} < ${high}`,
      };
    });
  }
  const whole = (_, index) => equal(String(column.min + index), String(column.min + index));
  return Array.from({ length: column.max - column.min + 1 }, whole);
}

/** [{label, literal, condition}]. The missing value comes last, and has no literal. */
export function valuesOf(column) {
  const name = spellName(column.name);
  const missing = column.nullable ? [{ label: "NULL", condition: `${name} IS NULL` }] : [];
  return [...filledValues(column, name), ...missing];
}

function extent(column) {
  const { type, edges, min, max, unit = "day" } = column;
  if (type === "category") return plural(categories(column).length, "value");
  if (type === "boolean") return "true or false";
  if (edges) return `${plural(edges.length - 1, "bin")}, ${edges[0]} to ${edges.at(-1)}`;
  return `${min} to ${max}${type === "date" ? `, by ${unit}` : ""}`;
}

export const describeColumn = (column) =>
  [extent(column), column.clamp && "clamped", column.nullable && "may be missing"]
    .filter(Boolean)
    .join(", ");
