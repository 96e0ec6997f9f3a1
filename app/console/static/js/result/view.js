// A result, with the controls that choose how it is shown and saved.

import { el, fill, save } from "../dom.js";
import { action, button, checkbox, select, switcher } from "../ui/forms.js";
import { emptyState } from "../ui/states.js";
import { figureOf } from "./figure.js";
import { csvOf, pngOf, svgOf } from "./files.js";
import { flatTable, headlines, pivotTable } from "./grids.js";
import { distinct, isCrossTab, isNumeric, sorted } from "./model.js";

const FIRST_ROWS = 100;
const [SAVED_WIDTH, MOST_WIDTH] = [760, 960];

/** What was last chosen, which the next result starts from. */
const preferred = { view: "Table", guarantees: false };

/** `name` starts the names of files. */
export function resultView(table, name, unchecked) {
  const { keys, measures, rows } = table;
  if (!rows.length) return emptyState("No rows", el("p", "The statement gave an empty result."));
  const crossed = isCrossTab(table);
  const single = rows.length === 1 && measures.length === table.columns.length;
  const views = [
    "Table",
    crossed && "Pivot",
    keys.length && measures.some(isNumeric) && "Chart",
  ].filter(Boolean);
  const state = {
    view: views.includes(preferred.view) ? preferred.view : "Table",
    // Answers from before there were likely ranges have only the guarantee.
    guarantees: preferred.guarantees || !rows.some((row) => row.some(({ likely }) => likely)),
    measure: measures.find(isNumeric) ?? measures[0],
    swapped: crossed && distinct(rows, keys[0]).length < distinct(rows, keys[1]).length,
    most: FIRST_ROWS,
    crossed,
    unchecked,
  };
  state.guarantees &&= measures.length > 0;
  const ordered = () =>
    state.sort ? { ...table, rows: sorted(rows, state.sort.column, state.sort.direction) } : table;
  const axes = () => (state.swapped ? keys.toReversed() : keys);
  const figure = (width) => figureOf(ordered(), axes(), state, width);

  const body = el("div.stack.shown");
  const place = el("div");
  const saver = (label, ending, make) =>
    button(
      label,
      action(place, async () => save(await make(), `${name}-result.${ending}`)),
    );
  const pictures = [
    saver("Save SVG", "svg", () => svgOf(figure(SAVED_WIDTH))),
    saver("Save PNG", "png", () => pngOf(figure(SAVED_WIDTH))),
  ];
  const picker = select(
    measures.map(({ name, at }) => [String(at), name]),
    String(state.measure?.at),
  );
  picker.ariaLabel = "Column to show";
  picker.addEventListener("input", () => change({ measure: table.columns[picker.value] }));
  const swap = button("Swap keys", () => change({ swapped: !state.swapped }));
  let width = SAVED_WIDTH;

  function content() {
    if (single) return headlines(table);
    if (state.view === "Table") return flatTable(ordered(), state, change);
    if (state.view === "Pivot") return pivotTable(ordered(), axes(), state, change);
    return isNumeric(state.measure) && figure(Math.min(width, MOST_WIDTH));
  }
  function change(changes) {
    Object.assign(state, changes);
    const focused = document.activeElement?.dataset.place;
    const scrolled = body.querySelector(".sheet")?.scrollLeft;
    const made = content();
    fill(body, made || emptyState(null, el("p", "This column has no numbers to draw.")));
    body.querySelector(".sheet")?.scrollTo(scrolled ?? 0, 0);
    if (focused) body.querySelector(`[data-place=${focused}]`)?.focus();
    picker.hidden = state.view === "Table" || measures.length < 2;
    swap.hidden = state.view === "Table" || !crossed;
    for (const control of pictures) control.hidden = state.view !== "Chart" || !made;
  }
  function prefer(changes) {
    Object.assign(preferred, changes);
    change(changes);
  }
  change({});
  new ResizeObserver(() => {
    if (!body.clientWidth || body.clientWidth === width) return;
    width = body.clientWidth;
    if (state.view === "Chart") requestAnimationFrame(() => change({}));
  }).observe(body);

  const tools = el(
    "div.actions.tools-of-result",
    views.length > 1 && switcher("View", views, state.view, (view) => prefer({ view })),
    picker,
    swap,
    !single &&
      measures.length > 0 &&
      checkbox("Show the guarantee", state.guarantees, (guarantees) => prefer({ guarantees })),
    el(
      "div.actions.saving",
      saver("Save CSV", "csv", () => csvOf(ordered())),
      pictures,
    ),
  );
  return single ? [body, tools, place] : [tools, place, body];
}
