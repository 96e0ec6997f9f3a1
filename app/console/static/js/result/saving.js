// The buttons that save a result. Each file says what was asked, and what kind of answer it got.

import { figure, pngOf, svgOf } from "../chart/figure.js";
import { el, save } from "../dom.js";
import { abridged } from "../format.js";
import { action, button } from "../ui/forms.js";
import { csvOf } from "./csv.js";

const [WIDTH, MOST_CHARACTERS] = [760, 2000];

/**
 * `source` is {dataset, statement, kind, meaning}. `table()` and `chart()` give what is shown now.
 * A failure shows in `place`.
 */
export function saveButtons(source, table, chart, place) {
  const saver = (label, ending, make) =>
    button(
      label,
      action(place, async () => save(await make(), `${source.dataset}-result.${ending}`)),
    );
  function drawing() {
    const shown = chart();
    const origin = [
      `Kind of answer: ${source.kind}. ${source.meaning}`,
      ...abridged(source.statement, MOST_CHARACTERS).split("\n"),
    ];
    return figure({ ...shown, notes: [...shown.notes, ...origin] }, WIDTH);
  }
  const pictures = [
    saver("Save SVG", "svg", () => svgOf(drawing())),
    saver("Save PNG", "png", () => pngOf(drawing())),
  ];
  const csv = saver("Save CSV", "csv", () => csvOf(table(), source));
  return {
    node: el("div.actions.saving", csv, pictures),
    offerPictures: (offered) => pictures.forEach((control) => (control.hidden = !offered)),
  };
}
