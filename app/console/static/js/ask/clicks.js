// What a click on a column or a value does to the query. It fills the gap at the cursor, if there is
// one. Otherwise a value narrows the rows, and a column breaks the result down.
// Each function takes the text and its selection, and gives edits: [new text, start, end].

import { masked, selectsIn } from "./clauses.js";
import { isStatement, partsOf, spellName } from "./sql.js";
import { valuesOf } from "./values.js";

const AWAITS_TERM = /(^|[(,]|\b(and|or|not|where|select|by|having|when|then|else|distinct))$/i;
const AWAITS_VALUE = /([=<>+/-]|[\w)]\s*\*|\b(between|i?like)|\bbetween\s+\S+\s+and)$/i;
const IN_LIST = /\bin\s*\([^()]*$/i;
const ENDS_TERM = /^\s*($|[),;#]|(and|or|from|where|group|order|having|limit|then|end|as)\b)/i;
const BEFORE_CONDITION = /(^|\b(and|or|not|where|when))[\s(]*$/i;
const AGGREGATE =
  /\b(count\w*|sum|avg|median|quantile\w*|percentile\w*|min|max|std\w*|var\w*)\s*\(/i;

/** The text before the cursor if a term could end there, and else null. */
function gapAt({ text, start, end }) {
  const mask = masked(text);
  const open = ENDS_TERM.test(mask.slice(end)) && !/#$/.test(mask.slice(0, start));
  return open ? mask.slice(0, start).trimEnd() : null;
}

const awaitsValue = (before) => AWAITS_VALUE.test(before) && !/\bselect\s*\*$/i.test(before);

/** The column whose name ends `before`, and waits for the rest of a condition, with its place. */
function unfinished({ text }, before, { columns }) {
  const typed = text.slice(0, before.length);
  for (const column of columns) {
    const start = typed.length - spellName(column.name).length;
    if (typed.endsWith(spellName(column.name)) && BEFORE_CONDITION.test(before.slice(0, start)))
      return { column, place: [start, typed.length] };
  }
  return {};
}

/** The clauses of the SELECT that reads the dataset: the last to start before the cursor. */
function readerOf({ text, start }, dataset) {
  if (!isStatement(text)) return partsOf(text);
  const names = (from) =>
    text
      .slice(...from)
      .toLowerCase()
      .split(/[\s"()]+/);
  const readers = selectsIn(text).filter(
    ({ from }) =>
      !from || (names(from).includes(dataset.toLowerCase()) && !names(from).includes("select")),
  );
  return readers.findLast(({ select }) => select[0] <= start) ?? readers[0];
}

const append = (addition, [, end]) => [addition, end, end];

/** Adds a clause after the last of the `earlier` ones, and FROM if that is missing. */
const newClause = (words, { select, from, ...clauses }, dataset, earlier) =>
  append(
    `${from ? "" : `\nFROM ${spellName(dataset)}`}\n${words}`,
    clauses[earlier] ?? from ?? select,
  );

function narrowed({ text }, reader, dataset, condition) {
  if (!reader.where) return [newClause(`WHERE ${condition}`, reader, dataset)];
  const [start, end] = reader.where;
  const present = masked(text).slice(start, end);
  if (!present.trim()) return [append(condition, reader.where)];
  const first = start + present.search(/\S/);
  // AND binds more tightly than an OR outside all parentheses.
  let outside = present;
  while (/\([^()]*\)/.test(outside)) outside = outside.replace(/\([^()]*\)/g, "");
  if (!/\bor\b/i.test(outside)) return [append(`AND ${condition}`, reader.where)];
  return [[`(${text.slice(first, end)}) AND ${condition}`, first, end]];
}

/** No row has two values of one column, so a second one is an alternative to the first. */
function widened({ text }, { where }, column, condition) {
  const present = where ? text.slice(...where) : "";
  function placeOf(sought) {
    for (let at = present.indexOf(sought); at >= 0; at = present.indexOf(sought, at + 1)) {
      const [before, after] = [present.slice(0, at), present.slice(at + sought.length)];
      if (BEFORE_CONDITION.test(before) && ENDS_TERM.test(after)) return where[0] + at;
    }
    return -1;
  }
  if (placeOf(condition) >= 0) return [];
  const other = valuesOf(column).find((value) => placeOf(value.condition) >= 0)?.condition;
  if (!other) return null;
  const [start, either] = [placeOf(other), `${other} OR ${condition}`];
  const end = start + other.length;
  const listed = /\bor\s+$/i.test(text.slice(0, start)) || /^\s+or\b/i.test(text.slice(end));
  return [[listed ? either : `(${either})`, start, end]];
}

function brokenDown({ text }, reader, dataset, name) {
  const { select, group, order } = reader;
  const [items, keys] = [select, group].map((clause) => (clause ? text.slice(...clause) : ""));
  if (items.split(",").some((item) => item.trim() === name)) return [];
  if (!items.trim()) return [append(name, select)];
  if (!group && !AGGREGATE.test(masked(items))) return [append(`, ${name}`, select)];
  // GROUP BY 1 and ORDER BY 2 must keep their meaning.
  const counted = [group, order].some((at) => at && /(^|[,(])\s*\d/.test(text.slice(...at)));
  const shown = counted ? append(`, ${name}`, select) : [`${name},`, select[0], select[0]];
  if (!group) return [shown, newClause(`GROUP BY ${name}`, reader, dataset, "where")];
  if (/^\s*all$/i.test(keys)) return [shown];
  return [shown, append(keys.trim() ? `, ${name}` : name, group)];
}

export function clickName(query, dataset, column) {
  const [name, before] = [spellName(column.name), gapAt(query)];
  const here = [[name, query.start, query.end]];
  const reader = readerOf(query, dataset.name);
  if (before !== null) {
    if (awaitsValue(before) || AWAITS_TERM.test(before)) return here;
    const { column: other, place } = unfinished(query, before, dataset.schema);
    if (other && other.type !== "boolean") return [[name, ...place]];
  }
  if (!reader) return here;
  if (reader.select) return brokenDown(query, reader, dataset.name, name);
  return narrowed(query, reader, dataset.name, name);
}

export function clickValue(query, dataset, column, { literal, condition }) {
  const before = gapAt(query);
  const here = (text) => [[text, query.start, query.end]];
  if (before !== null) {
    if (literal && IN_LIST.test(before))
      return here(/[(,]$/.test(before) ? literal : `, ${literal}`);
    if (literal && awaitsValue(before)) return here(literal);
    if (AWAITS_TERM.test(before)) return here(condition);
    const { column: other, place } = unfinished(query, before, dataset.schema);
    if (other && (other === column || other.type !== "boolean")) return [[condition, ...place]];
  }
  const reader = readerOf(query, dataset.name);
  if (!reader) return here(condition);
  return (
    widened(query, reader, column, condition) ?? narrowed(query, reader, dataset.name, condition)
  );
}
