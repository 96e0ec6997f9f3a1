// The synthetic table, as a download.

import { datasetPath, download, withQuery } from "../api.js";
import { el, save } from "../dom.js";
import { action, field, numberInput } from "../ui/forms.js";
import { card } from "../ui/parts.js";

const [DEFAULT_ROWS, MAX_ROWS] = [100_000, 10_000_000];

export function syntheticPanel({ name, rows }) {
  const place = el("div");
  const size = numberInput({ min: 1, max: MAX_ROWS, step: 1, value: Math.min(rows, DEFAULT_ROWS) });
  const onsubmit = action(place, async () => {
    // A plain link could not carry the token.
    const path = withQuery(datasetPath(name, "/synthetic.csv"), {
      rows: size.valueAsNumber || null,
    });
    save(await download(path), `${name}-synthetic.csv`);
  });
  return card(
    "Synthetic table",
    "Made-up rows to try your code on. They are free, and carry no promise of accuracy.",
    el("form.inline", { onsubmit }, field("Rows", size), el("button", "Download rows")),
    place,
  );
}
