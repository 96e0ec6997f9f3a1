// A result's unrounded figures as CSV, under the Python client's headings.

import { TOTAL, plain } from "./rounding.js";

const NUMBER = /^[+-]?[0-9]+(\.[0-9]+)?$/;

// What follows an estimate's own name, with the field's content.
const DETAILS = {
  _low: ({ likely }) => likely?.[0],
  _high: ({ likely }) => likely?.[1],
  _stderr: ({ stderr }) => stderr,
  _weak: ({ weak }) => weak,
  _guaranteed_low: ({ interval }) => interval?.[0],
  _guaranteed_high: ({ interval }) => interval?.[1],
};

/** An apostrophe goes before text that could be taken for a formula, as in the server's files. */
function inert(text) {
  const risky = /^[\t\r\n]/.test(text) || /^[\s\p{Cc}]*[=+\-@]/u.test(text.normalize("NFKC"));
  return risky && !NUMBER.test(text) ? `'${text}` : text;
}

function spelt(value) {
  if (value === TOTAL) return spelt(plain(value));
  return typeof value === "string"
    ? `"${inert(value).replaceAll('"', '""')}"`
    : String(value ?? "");
}

/** Each line has the answer's `kind`, and the first has the `statement`, which may be very long. */
export function csvOf({ columns, rows }, { kind, statement }) {
  const fields = new Map();
  const own = new Set(columns.map(({ name }) => name));
  /** A heading that is taken gets an underscore after it. The statement's own names come first. */
  function add(heading, read, isOwn = false) {
    while (fields.has(heading) || (!isOwn && own.has(heading))) heading += "_";
    fields.set(heading, read);
  }
  for (const { name, estimated, at } of columns) {
    add(name, (row) => row[at].value, true);
    for (const [suffix, read] of estimated ? Object.entries(DETAILS) : [])
      add(name + suffix, (row) => read(row[at]));
  }
  add("kind", () => kind);
  add("statement", (row) => (row === rows[0] ? statement : null));
  const lines = [
    [...fields.keys()],
    ...rows.map((row) => [...fields.values()].map((read) => read(row))),
  ];
  // Without the mark at its start, Excel reads the file in the system's own code page.
  const content = ["\uFEFF", ...lines.map((line) => `${line.map(spelt).join(",")}\r\n`)];
  return new Blob(content, { type: "text/csv" });
}
