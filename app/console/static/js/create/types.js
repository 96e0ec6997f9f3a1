// The types of column as the form offers them, and the fields of each.

import { bound } from "./bound.js";

const MOST_LISTED = 500;
const EDGES = "Rising, with commas between. A bin holds its lower edge and not its upper one.";

const ordered = (edit) => [
  edit.flag("clamp", "Clamp: count a value beyond the range in the nearest end"),
  edit.flag("unreadable", "Take unreadable text for a missing value", "null"),
];
const numeric = (edit) => [
  edit.text("symbol", "Unit or currency sign", "As the file writes it beside a number."),
  edit.flag("censored", "Read 90+ as 90, and <5 as just below 5"),
  edit.flag("duration", "Read 36:15 as 2,175 minutes"),
  ordered(edit),
];

const ends = ({ type, min, max, edges }) => {
  if (type !== "integer" && type !== "number") return [];
  return edges ? [edges[0], edges.at(-1)] : [min, max + 1];
};
const numericEdges = (column) => (column.type !== "time" && column.edges) || ends(column);

function listed({ type, min, max }) {
  if (type !== "integer" || !(max - min < MOST_LISTED)) return [];
  return Array.from({ length: max - min + 1 }, (_, step) => String(min + step));
}

/** `start` gives a column of this type what it can take over from one of another. */
export const TYPES = {
  category: {
    label: "Category",
    start: (column) => ({ type: "category", values: listed(column) }),
    fields: (edit) => [
      edit.lines("values", "Values", "One to a line. Analysts see every one."),
      edit.text(
        "other",
        "Label for any other value",
        "Without one, such a value refuses the file.",
      ),
      edit.flag("ordered", "Ordered: the values run from lowest to highest"),
    ],
  },
  boolean: { label: "Yes or no", start: () => ({ type: "boolean" }), fields: () => [] },
  integer: {
    label: "Whole number",
    start(column) {
      const [low = 0, high = 101] = ends(column);
      return { type: "integer", min: Math.floor(low), max: Math.ceil(high) - 1 };
    },
    fields: (edit) => [edit.number("min", "Lowest"), edit.number("max", "Highest"), numeric(edit)],
  },
  integerBins: {
    label: "Whole number, in bins",
    start: (column) => ({ type: "integer", edges: numericEdges(column) }),
    fields: (edit) => [edit.list("edges", "Edges", EDGES), numeric(edit)],
  },
  number: {
    label: "Number, in bins",
    start: (column) => ({ type: "number", edges: numericEdges(column) }),
    fields: (edit) => [
      edit.list("edges", "Edges", EDGES),
      edit.list("exact", "Values with a bin of their own", "Such as 0."),
      numeric(edit),
    ],
  },
  date: {
    label: "Date",
    start: () => ({ type: "date", unit: "month" }),
    fields: (edit) => [
      edit.text("min", "First day", null, { type: "date" }),
      edit.text("max", "Last day", null, { type: "date" }),
      edit.choice("unit", "Keep the", [
        ["day", "Day"],
        ["month", "Month"],
        ["year", "Year"],
      ]),
      edit.text("format", "Format in the file", "Such as %d/%m/%Y."),
      ordered(edit),
    ],
  },
  time: {
    label: "Time of day",
    start: () => ({ type: "time" }),
    fields: (edit) => [edit.number("minutes", "Minutes in a bin", "60 if empty."), ordered(edit)],
  },
  timeBins: {
    label: "Time of day, in your own bins",
    start: () => ({ type: "time", edges: ["00:00", "08:00", "18:00", "24:00"] }),
    fields: (edit) => [edit.list("edges", "Edges", EDGES), ordered(edit)],
  },
};

export const typeOf = ({ type, edges }) => (edges && `${type}Bins` in TYPES ? `${type}Bins` : type);

// What a column keeps when its type changes: always, if both are ordered, and if both are numbers.
const KEPT = [
  [/./, ["name", "description", "nullable", "missing"]],
  [/integer|number|date|time/, ["clamp", "unreadable"]],
  [/integer|number/, ["symbol", "censored", "duration"]],
];

export function retyped(column, type) {
  const keys = KEPT.flatMap(([types, names]) => (types.test(type) ? names : []));
  const kept = Object.entries(column).filter(([key]) => keys.includes(key));
  return { ...Object.fromEntries(kept), ...TYPES[type].start(column) };
}

export function fieldsOf(column, type) {
  const edit = bound(column);
  return [
    TYPES[type].fields(edit),
    edit.flag("nullable", "May be missing"),
    edit.lines("missing", "Missing values in this column alone", "Such as -9, one to a line."),
    edit.prose("description", "Description", "What it means, and its unit. Analysts see this."),
  ].flat(Infinity);
}
