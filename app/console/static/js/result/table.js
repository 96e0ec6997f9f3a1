// Any reply as one kind of table: {columns, rows}.
// A column is {name, type, estimated, at}, and a cell {value, likely, interval, stderr, weak}.

import { TOTAL } from "./rounding.js";

const COLLATOR = new Intl.Collator("en", { numeric: true });
const BIN = /^(?:[[(](-?[\d.e+-]+), [^,]+\)|(-?[\d.]+))$/;

function fromStatement(reply) {
  const cell = (row) => (value, at) => ({
    value: reply.totals?.[row][at] ? TOTAL : value,
    likely: reply.likely[row][at],
    interval: reply.intervals[row][at],
    stderr: reply.stderr[row][at],
    weak: reply.weak[row][at],
  });
  return [reply.columns, reply.rows.map((values, row) => values.map(cell(row)))];
}

const typeOf = (values) => (values.some((value) => typeof value === "string") ? "text" : "number");

/** A reply of /queries, which the history holds. A group that was refused has no value. */
function fromQuery(reply) {
  const parts = reply.groups ?? [reply];
  const keys = Object.keys(parts[0]?.key ?? {});
  const name = parts.find((part) => part.aggregate)?.aggregate ?? "rows";
  const rows = parts.map((part) => [
    ...keys.map((key) => ({ value: part.key[key] })),
    { ...part, value: part.count ?? part.value ?? null },
  ]);
  const columns = [...keys, name].map((name, at) => ({
    name,
    type: typeOf(rows.map((row) => row[at].value)),
    estimated: at === keys.length,
  }));
  return [columns, rows];
}

/** `schema` gives an ordered category its order, where a column still has that one's name. */
export function tableOf(reply, schema) {
  const [described, rows] = reply.columns ? fromStatement(reply) : fromQuery(reply);
  const columns = described.map((column, at) => {
    const declared = schema.columns.find(({ name }) => name === column.name);
    const order = declared?.ordered && new Map(declared.values.map((text, rank) => [text, rank]));
    return { ...column, at, order };
  });
  const measures = columns.filter(({ estimated }) => estimated);
  return { columns, rows, measures, keys: keysOf(columns, rows, measures) };
}

function tellApart(rows, keys) {
  const tuples = rows.map((row) => keys.map(({ at }) => row[at].value));
  return (
    new Set(tuples.map((tuple) => JSON.stringify([tuple, tuple.map(String)]))).size === rows.length
  );
}

/**
 * The columns that name groups. A number after an estimate may be no such thing, as MARGIN() is not,
 * so it is a key only if the rows need it to be told apart. The roundest numbers are tried first.
 */
function keysOf(columns, rows, [first]) {
  const given = columns.filter(({ estimated }) => !estimated);
  const doubtful = given.filter(({ type, at }) => type === "number" && at > first?.at);
  const digits = ({ at }) => rows.reduce((sum, row) => sum + String(row[at].value).length, 0);
  const keys = given.filter((column) => !doubtful.includes(column));
  for (const column of doubtful.sort((a, b) => digits(a) - digits(b)))
    if (!tellApart(rows, keys)) keys.push(column);
  return keys;
}

/** Neither missing nor a total. */
export const isValue = (value) => value !== null && value !== TOTAL;

export const isNumeric = ({ type }) => type === "integer" || type === "number";

/** The lower end of a bin's label, or NaN. */
export function binStart(text) {
  const found = BIN.exec(text);
  return Number(found?.[1] ?? found?.[2]);
}

/** Compares two of a column's values, neither of them missing. */
export const comparer =
  ({ order }) =>
  (a, b) => {
    if (typeof a !== "string") return a - b;
    if (order?.has(a) && order.has(b)) return order.get(a) - order.get(b);
    // An exact value comes before the bin that is open at it.
    const opening = (a[0] === "(") - (b[0] === "(");
    return (
      binStart(a) - binStart(b) ||
      (binStart(a) === binStart(b) && opening) ||
      COLLATOR.compare(a, b)
    );
  };

/** In both directions missing values come after the others, and totals last. */
export function sorted(rows, column, direction) {
  const compare = comparer(column);
  const rank = (value) => [null, TOTAL].indexOf(value);
  return rows.toSorted(({ [column.at]: { value: a } }, { [column.at]: { value: b } }) =>
    isValue(a) && isValue(b) ? direction * compare(a, b) : rank(a) - rank(b),
  );
}

export const distinct = (rows, { at }) => [...new Set(rows.map((row) => row[at].value))];

export const isCrossTab = ({ keys, measures, rows }) =>
  keys.length === 2 && measures.length > 0 && tellApart(rows, keys);
