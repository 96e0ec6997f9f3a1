// A schema as a form. Whatever the admin does not touch goes back to the server as it came.

import { el, own, save } from "../dom.js";
import { sentence } from "../format.js";
import { button, field, suggestions } from "../ui/forms.js";
import { card, prose } from "../ui/parts.js";
import { bullets, notice } from "../ui/states.js";
import { bound } from "./bound.js";
import { columnEditor } from "./column.js";
import { peopleEditor } from "./people.js";
import { studyEditor } from "./study.js";

const LEAD =
  "Analysts see all of this without noise: each name, category and range. Leave out what the " +
  "study does not need, since fewer columns give smaller errors.";
const STUDY =
  "Optional, and public. Say only what you knew before seeing the rows, as from a protocol or a " +
  "questionnaire.";
const ABOUT_COLUMN = /^Column (['"])(.*?)\1 (.*)$/s;
const RULE_FAULT = /^schema\.impossible|of `impossible`/;
const COUNTS = "For a file of totals: the column that says how many rows each line stands for.";

/** Sorts a draft's warnings by where they are shown, and finds the columns that it left out. */
function sortedWarnings(warnings, { columns }) {
  const own = new Map(columns.map(({ name }) => [name, []]));
  const [general, people, others] = [[], [], new Set()];
  for (const warning of warnings) {
    const [, , name, rest] = ABOUT_COLUMN.exec(warning) ?? [];
    if (name && !own.has(name)) others.add(name);
    if (warning.includes("`person`")) people.push(warning);
    else if (own.has(name))
      own.get(name).push(rest.replace(/^(has|was|may|holds|often) /, "It $1 "));
    else general.push(warning);
  }
  return { own, general, people, others: [...others] };
}

const cautions = (items) =>
  items.length > 0 &&
  notice("warning", null, bullets(items.map((text) => own(prose(sentence(text))))));

/**
 * `rowsField` stands beside the count column, which is what makes it needed. `onUnit(unit)` is
 * called when the admin has said whom to protect.
 */
export function schemaEditor({ schema, warnings = [], file_columns: inFile }, rowsField, onUnit) {
  const told = sortedWarnings(warnings, schema);
  const names = [...told.others, ...schema.columns.map(({ name }) => name)];
  const people = peopleEditor(schema, inFile ?? names);
  const study = studyEditor(schema);
  const list = el("ul.declarations");
  const columns = [];
  const used = () => columns.filter((column) => column.isUsed());

  function rename(old, name) {
    schema.file.names = schema.file.names.map((each) => (each === old ? name : each));
    people.rename(old, name);
    study.rename(old, name);
  }
  function add(declared) {
    const column = columnEditor(
      declared,
      told.own.get(declared.name) ?? [],
      schema.file?.names && rename,
    );
    columns.push(column);
    list.append(column.node);
    return column;
  }
  function update() {
    const uses = new Map([
      [schema.count_column, "Counts the rows"],
      [people.column(), "Identifies the person"],
    ]);
    for (const column of columns) column.take(uses.get(column.value().name));
    const offered = used().map((column) => column.value().name);
    people.update(offered);
    study.update(offered);
  }
  const value = () => ({
    ...schema,
    columns: used().map((column) => column.value()),
    person: people.value(),
    protect: people.protect(),
    ...study.value(),
  });
  // The column that identifies people leaves the list when it is named, and that is no edit.
  const stateOf = (column) => [column.isIncluded(), column.value()];
  const edits = () => JSON.stringify([schema, columns.map(stateOf), people.constant()]);
  const unitPlace = el("div");
  let unit = JSON.stringify({ person: schema.person?.column, protect: schema.protect });
  function tellUnit() {
    const said = { person: people.column() || undefined, protect: people.protect() };
    if (JSON.stringify(said) === unit) return;
    unit = JSON.stringify(said);
    onUnit(said);
  }

  const [absent, all] = [suggestions(told.others), suggestions(names)];
  const added = el("input", { list: absent.id, autocomplete: "off" });
  function addNamed() {
    if (!added.value.trim()) return added.focus();
    add({ name: added.value.trim(), type: "category" }).expand(true);
    added.value = "";
    added.dispatchEvent(new Event("input", { bubbles: true }));
    list.lastChild.querySelector("select").focus();
  }
  const keep = () =>
    save(new Blob([JSON.stringify(value(), null, 2)], { type: "application/json" }), "schema.json");
  const edit = bound(schema);
  const node = el(
    "div.stack",
    { oninput: update, onchange: tellUnit },
    card(
      "2. Columns",
      LEAD,
      cautions(told.general),
      list,
      el(
        "details",
        el("summary", "More: add a column, missing values, totals"),
        el(
          "div.stack",
          el(
            "div.inline",
            field("Another column of the file", added),
            absent,
            button("Add column", addNamed),
          ),
          edit.lines(
            "missing",
            "Missing values in any column",
            "Such as NA, one to a line. An empty cell always is one.",
          ),
          el(
            "div.fields.roomy",
            edit.text("count_column", "Count column", COUNTS, { list: all.id }),
            all,
          ),
          el("div.actions", button("Save the schema as a file", keep)),
        ),
      ),
      rowsField,
    ),
    card(
      "3. People",
      "Privacy must cover all that the table says about one person.",
      cautions(told.people),
      people.nodes,
      unitPlace,
    ),
    card("4. The study", STUDY, study.nodes),
  );
  schema.columns.forEach(add);
  update();
  const unedited = edits();

  return {
    node,
    value,
    people,
    study,
    unitPlace,
    /** Whether a new draft would lose work. Whom to protect, the cap and the study carry over. */
    isEdited: () => edits() !== unedited,
    /** Marks the columns that the server's `errors` name. Gives every error in words. */
    showFaults(errors) {
      const sent = used();
      for (const column of columns) column.showFault(null);
      const ofRules = errors.find((each) => RULE_FAULT.test(`${each.field} ${each.message}`));
      study.showFault(ofRules && own(prose(sentence(ofRules.message))));
      return errors.map(({ field: path, message }) => {
        const [, at, part] = /^schema\.columns\.(\d+)(?:\.\w+\.(\w+))?/.exec(path) ?? [];
        const column = sent[at];
        const words = message
          .replace(/^column ('.*?'|".*?"):? /, "")
          .replace(/^Field required$/, "please fill this in");
        if (path === "schema") return own(prose(sentence(message)));
        if (!column) return `${path.replace(/^(schema|policy)\./, "")}: ${message}`;
        const fault = part ? `${part}: ${words}` : words;
        column.showFault(fault);
        return `Column ${column.value().name}: ${fault}`;
      });
    },
  };
}
