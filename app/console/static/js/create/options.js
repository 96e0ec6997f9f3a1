// The reader's options, which settle what it refuses to guess about a file.

import { el } from "../dom.js";
import { field, numberInput, select } from "../ui/forms.js";

const text = (placeholder) => el("input", { placeholder, autocomplete: "off" });
const line = (min = 1) => numberInput({ min, step: 1, placeholder: "Automatic" });
const choice = (choices) => select([["", "Automatic"], ...Object.entries(choices)]);

const controls = () => ({
  sheet: ["Sheet", text("Name or number")],
  encoding: ["Encoding", text("Such as cp1252")],
  delimiter: ["Delimiter", text("Such as ; or tab")],
  decimal: ["Decimal", choice({ ".": "Point: 1.5", ",": "Comma: 1,5" })],
  date_order: ["Date order", choice({ dmy: "Day first (dmy)", mdy: "Month first (mdy)" })],
  header_line: ["Header line", line(0)],
  first_line: ["First line of records", line()],
  last_line: ["Last line", line()],
  blank_lines: ["Blank lines", choice({ skip: "Skip", null: "Rows of NULLs" })],
  totals: ["Totals", choice({ skip: "Skip", keep: "Keep as records" })],
  line_breaks: ["Line breaks in quotes", choice({ keep: "Keep in their cell" })],
});

export function readerOptions() {
  const options = Object.entries(controls());
  const node = el(
    "details.reader",
    el("summary", "Reader options"),
    el(
      "div.fields",
      options.map(([, [label, control]]) => field(label, control)),
    ),
  );
  return {
    node,
    values: () => Object.fromEntries(options.map(([name, [, control]]) => [name, control.value])),
    reset: () => options.forEach(([, [, control]]) => (control.value = "")),
    /** [label, focus] for each option that a remedy names. */
    namedIn: (remedy) =>
      options
        .filter(([name]) => remedy.includes(`option ${name} `))
        .map(([, [label, control]]) => [
          label,
          () => {
            node.open = true;
            control.focus();
          },
        ]),
  };
}
