// The values that a column of the schema can take, each with its spelling in SQL.

import { plural } from "../format.js";
import { spellName, spellText } from "./sql.js";

const DAY_MINUTES = 1440;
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

const clock = (minute) =>
  [Math.floor(minute / 60), minute % 60].map((part) => String(part).padStart(2, "0")).join(":");

const timeEdges = ({ edges, minutes }) =>
  edges ??
  Array.from({ length: DAY_MINUTES / (minutes ?? 60) + 1 }, (_, index) =>
    clock(index * (minutes ?? 60)),
  );

/** An exact value has a cell of its own, and the bin after it is open at its start. */
function numberBins({ edges, exact = [] }, name) {
  const cuts = [...new Set([...edges, ...exact])].sort((a, b) => a - b);
  return cuts.slice(1).flatMap((high, index) => {
    const low = cuts[index];
    if (!exact.includes(low)) return [bin(name, low, high)];
    const label = `(${low}, ${high})`;
    return [
      { label: String(low), literal: String(low), condition: `${name} = ${low}` },
      { label, literal: spellText(label), condition: `${name} > ${low} AND ${name} < ${high}` },
    ];
  });
}

function bin(name, low, high, spell = String) {
  const label = `[${low}, ${high})`;
  const end = high === "24:00" ? "" : ` AND ${name} < ${spell(high)}`;
  return { label, literal: spellText(label), condition: `${name} >= ${spell(low)}${end}` };
}

function filledValues(column, name) {
  const equal = (label, literal) => ({ label, literal, condition: `${name} = ${literal}` });
  const text = (label) => equal(label, spellText(label));
  if (column.type === "category") return categories(column).map(text);
  if (column.type === "date") return periods(column).map(text);
  if (column.type === "boolean") return [equal("false", "FALSE"), equal("true", "TRUE")];
  if (column.type === "time") {
    const edges = timeEdges(column);
    return edges.slice(1).map((high, index) => bin(name, edges[index], high, spellText));
  }
  if (column.edges) return numberBins(column, name);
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
  if (type === "category")
    return plural(categories(column).length, column.ordered ? "ordered value" : "value");
  if (type === "time" && !edges)
    return `00:00 to 24:00, by ${plural(column.minutes ?? 60, "minute")}`;
  if (type === "boolean") return "true or false";
  if (edges) return `${plural(edges.length - 1, "bin")}, ${edges[0]} to ${edges.at(-1)}`;
  return `${min} to ${max}${type === "date" ? `, by ${unit}` : ""}`;
}

export const describeColumn = (column) =>
  [extent(column), column.clamp && "clamped", column.nullable && "may be missing"]
    .filter(Boolean)
    .join(", ");
