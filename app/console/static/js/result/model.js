// Any reply as one kind of table: {columns, rows}.
// A column is {name, type, estimated, at}, and a cell {value, likely, interval, stderr, weak}.

const COLLATOR = new Intl.Collator("en", { numeric: true });
const BIN = /^(?:[[(](-?[\d.e+-]+), [^,]+\)|(-?[\d.]+))$/;

function fromStatement(reply) {
  const cell = (row) => (value, at) => ({
    value,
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
  // MARGIN() is not estimated, yet it names no group.
  const isKey = ({ estimated, type, at }) =>
    !estimated && !(type === "number" && at > measures[0]?.at);
  return { columns, rows, measures, keys: columns.filter(isKey) };
}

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

/** Missing values come last in both directions. */
export function sorted(rows, column, direction) {
  const compare = comparer(column);
  return rows.toSorted(({ [column.at]: { value: a } }, { [column.at]: { value: b } }) =>
    a === null || b === null ? (a === null) - (b === null) : direction * compare(a, b),
  );
}

export const distinct = (rows, { at }) => [...new Set(rows.map((row) => row[at].value))];

/** Whether two keys tell every row apart. A subtotal and a group of missing values may not. */
export function isCrossTab({ keys, measures, rows }) {
  if (keys.length !== 2 || !measures.length) return false;
  const pairs = rows.map((row) => JSON.stringify(keys.map(({ at }) => row[at].value)));
  return new Set(pairs).size === rows.length;
}
