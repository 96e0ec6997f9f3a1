// A refused query: its fault marked in the text, and each suggestion one click away.

import { el, own } from "../dom.js";
import { sentence } from "../format.js";
import { button } from "../ui/forms.js";
import { failure, notice } from "../ui/states.js";
import { spellName, spellText } from "./sql.js";

const CONTEXT = 60;

/** The server counts characters, and JavaScript counts UTF-16 units. */
function span(text, { position, length }) {
  const characters = [...text];
  const offset = (count) => characters.slice(0, count).join("").length;
  return [offset(position), offset(position + (length ?? 0))];
}

function excerpt(text, [start, end]) {
  const [from, to] = [Math.max(start - CONTEXT, 0), end + CONTEXT];
  return el(
    "pre.excerpt",
    from > 0 && "…",
    text.slice(from, start),
    el("mark", text.slice(start, end) || " "),
    text.slice(end, to),
    to < text.length && "…",
  );
}

/** The fault is somewhere inside a name that lacks its quotes. */
function quotingRepair(quoted, text, [start]) {
  const name = quoted.slice(1, -1).replaceAll('""', '"').toLowerCase();
  const at = text.toLowerCase().lastIndexOf(name, start);
  return at < 0 ? null : [quoted, at, at + name.length];
}

/** [new text, start, end] for a suggestion, or null if there is no safe way to apply it. */
function repair(code, suggestion, text, place, columns) {
  if (code === "invalid_query" || code === "unsupported_sql") {
    return quotingRepair(suggestion, text, place);
  }
  if (code === "unknown_value") return [spellText(suggestion), ...place];
  // Where a value stood in double quotes, the suggestion is spelt already.
  const isName = code === "unknown_table" || columns.some(({ name }) => name === suggestion);
  return [isName ? spellName(suggestion) : suggestion, ...place];
}

/** `text` and `offset` are the editor's `statement()` as it was asked. */
export function queryRefusal(error, { text, offset }, editor, columns) {
  const position = error.position - offset;
  if (!Number.isInteger(error.position) || position < 0) return failure(error);
  const place = span(text, { ...error, position });
  const untouched = editor.box.value === text;
  const repairs = (untouched ? (error.suggestions ?? []) : [])
    .map((suggestion) => repair(error.code, suggestion, text, place, columns))
    .filter(Boolean)
    .map((edit) => button(["Use ", el("code", own(edit[0]))], () => editor.replace(...edit)));
  if (untouched) {
    editor.box.ariaInvalid = "true";
    editor.box.focus();
    editor.box.setSelectionRange(...place);
  }
  return notice(
    "error",
    null,
    excerpt(text, place),
    sentence(error.detail),
    repairs.length > 0 && el("div.actions", repairs),
  );
}
