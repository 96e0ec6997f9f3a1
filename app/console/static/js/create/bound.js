// Fields that each edit one key of an object. Until one is touched its key stays exactly as it was.

import { parseExactly } from "../api.js";
import { el } from "../dom.js";
import { checkbox, field, select } from "../ui/forms.js";

const NUMBER = /^-?(0|[1-9]\d*)(\.\d+)?(e[+-]?\d+)?$/i;

const spelt = (value) => value?.rawJSON ?? String(value ?? "");

/** What is no number is passed on as text, for the server to name in its refusal. */
const readNumber = (text) => (NUMBER.test(text) ? parseExactly(text) : text);

/** An empty field takes its key away, which gives the default. */
export function bound(object) {
  function put(key, value) {
    if (value === "" || value === false || value.length === 0) delete object[key];
    else object[key] = value;
  }
  function typed(control, key, text, read) {
    control.value = text;
    control.addEventListener("input", () => put(key, read(control.value)));
    return control;
  }
  const line = (attributes) => el("input", { autocomplete: "off", ...attributes });
  const area = (rows) => el("textarea", { rows, spellcheck: "false" });
  const wide = (node) => (node.classList.add("whole-row"), node);
  return {
    text: (key, label, hint, attributes) =>
      field(
        label,
        typed(line(attributes), key, object[key] ?? "", (text) => text.trim()),
        hint,
      ),
    /** Sentences, with their line breaks. */
    prose(key, label, hint) {
      const text = typed(el("textarea", { rows: 2 }), key, object[key] ?? "", (all) => all.trim());
      return wide(field(label, text, hint));
    },
    number: (key, label, hint) =>
      field(
        label,
        typed(line(), key, spelt(object[key]), (text) => readNumber(text.trim())),
        hint,
      ),
    choice: (key, label, choices) =>
      field(label, typed(select(choices), key, object[key] ?? choices[0][0], String)),
    flag: (key, label, on = true) =>
      checkbox(label, object[key] === on, (checked) => put(key, checked && on)),
    /** Numbers or times, between commas or spaces. */
    list(key, label, hint) {
      const read = (text) =>
        text
          .split(/[\s,;]+/)
          .filter(Boolean)
          .map(readNumber);
      return wide(
        field(label, typed(area(2), key, (object[key] ?? []).map(spelt).join(", "), read), hint),
      );
    },
    /** One text to a line. A line that is left alone keeps its spaces and its own line breaks. */
    lines(key, label, hint) {
      const values = object[key] ?? [];
      const shown = values.map((value) => value.replace(/[\r\n]/g, "↵"));
      const originals = new Map(shown.map((text, at) => [text, values[at]]));
      const read = (text) =>
        text
          .split("\n")
          .filter((each) => each.trim())
          .map((each) => originals.get(each) ?? each.trim());
      const rows = Math.min(Math.max(values.length + 1, 2), 12);
      return wide(field(label, typed(area(rows), key, shown.join("\n"), read), hint));
    },
  };
}
