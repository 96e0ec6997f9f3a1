// A result, with the controls that choose how it is shown and saved.

import { chartBox } from "../chart/figure.js";
import { el, fill } from "../dom.js";
import { modelChart } from "../models/charts.js";
import { modelTable } from "../models/table.js";
import { button, checkbox, select, switcher } from "../ui/forms.js";
import { emptyState } from "../ui/states.js";
import { estimatesChart } from "./chart.js";
import { flatTable, headlines, pivotTable } from "./grids.js";
import { saveButtons } from "./saving.js";
import { distinct, isCrossTab, isNumeric, sorted } from "./table.js";

const FIRST_ROWS = 100;

/** What was last chosen, which the next result starts from. */
const preferred = { view: "Table", guarantees: false };

/** `source` says what was asked, for saved files. A `model` has a table and a chart of its own. */
export function resultView(table, source, model) {
  const { keys, measures, rows } = table;
  if (!rows.length) return emptyState("No rows", el("p", "The statement gave an empty result."));
  const crossed = !model && isCrossTab(table);
  const single = rows.length === 1 && measures.length === table.columns.length;
  const views = [
    "Table",
    crossed && "Pivot",
    (model || (keys.length && measures.some(isNumeric))) && "Chart",
  ].filter(Boolean);
  const state = {
    view: views.includes(preferred.view) ? preferred.view : "Table",
    // Answers from before there were likely ranges have only the guarantee.
    guarantees: preferred.guarantees || !rows.some((row) => row.some(({ likely }) => likely)),
    measure: measures.find(isNumeric) ?? measures[0],
    swapped: crossed && distinct(rows, keys[0]).length < distinct(rows, keys[1]).length,
    most: FIRST_ROWS,
    crossed,
  };
  state.guarantees &&= measures.length > 0;
  const ordered = () =>
    state.sort ? { ...table, rows: sorted(rows, state.sort.column, state.sort.direction) } : table;
  const axes = () => (state.swapped ? keys.toReversed() : keys);
  const chart = () => (model ? modelChart(table, model) : estimatesChart(ordered(), axes(), state));

  const body = el("div.stack.shown");
  const place = el("div");
  const saving = saveButtons(source, ordered, chart, place);
  const picker = select(
    measures.map(({ name, at }) => [String(at), name]),
    String(state.measure?.at),
  );
  picker.ariaLabel = "Column to show";
  picker.addEventListener("input", () => change({ measure: table.columns[picker.value] }));
  const swap = button("Swap keys", () => change({ swapped: !state.swapped }));
  const hider = checkbox("Hide weak estimates", false, (hidesWeak) => change({ hidesWeak }));
  const box = chartBox(chart);

  function content() {
    if (single) return headlines(table);
    if (state.view === "Table" && model) return modelTable(table, model, state, change);
    if (state.view === "Table") return flatTable(ordered(), state, change);
    if (state.view === "Pivot") return pivotTable(ordered(), axes(), state, change);
    return chart() && box.node;
  }
  function change(changes) {
    Object.assign(state, changes);
    const focused = document.activeElement?.dataset.place;
    const scrolled = body.querySelector(".sheet")?.scrollLeft;
    const made = content();
    fill(body, made || emptyState(null, el("p", "This column has no numbers to draw.")));
    body.querySelector(".sheet")?.scrollTo(scrolled ?? 0, 0);
    if (focused) body.querySelector(`[data-place=${focused}]`)?.focus();
    picker.hidden = state.view === "Table" || Boolean(model) || measures.length < 2;
    swap.hidden = state.view === "Table" || !crossed;
    hider.hidden =
      state.view !== "Chart" || Boolean(model) || !rows.some((row) => row[state.measure.at].weak);
    saving.offerPictures(made === box.node);
    box.redraw();
  }
  function prefer(changes) {
    Object.assign(preferred, changes);
    change(changes);
  }
  change({});

  const tools = el(
    "div.actions.tools-of-result",
    views.length > 1 && switcher("View", views, state.view, (view) => prefer({ view })),
    picker,
    swap,
    hider,
    !single &&
      !model &&
      measures.length > 0 &&
      checkbox("Show the guarantee", state.guarantees, (guarantees) => prefer({ guarantees })),
    saving.node,
  );
  return single ? [body, tools, place] : [tools, place, body];
}
