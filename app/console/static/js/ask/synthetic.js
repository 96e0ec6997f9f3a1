// The synthetic table and the replicate weights, as downloads.

import { datasetPath, download, withQuery } from "../api.js";
import { el, save } from "../dom.js";
import { action, button, field, numberInput } from "../ui/forms.js";
import { card } from "../ui/parts.js";

const [DEFAULT_ROWS, MAX_ROWS] = [100_000, 10_000_000];
const REPLICATES =
  "The replicate weights put an error on any weighted statistic in R, Stata or Python. They follow " +
  "Fay's method, with coefficient 0.99.";

export function syntheticPanel({ name, rows, policy }) {
  const place = el("div");
  const size = numberInput({ min: 1, max: MAX_ROWS, step: 1, value: Math.min(rows, DEFAULT_ROWS) });
  // A plain link could not carry the token.
  const saver = (kind, parameters) =>
    action(place, async () => {
      const path = withQuery(datasetPath(name, "/synthetic.csv"), parameters());
      save(await download(path), `${name}-${kind}.csv`);
    });
  const onsubmit = saver("synthetic", () => ({ rows: size.valueAsNumber || null }));
  const replicates = saver("replicates", () => ({ replicates: true }));
  return card(
    "Synthetic table",
    "Made-up rows to try your code on. They are free, and carry no promise of accuracy.",
    el("form.inline", { onsubmit }, field("Rows", size), el("button", "Download rows")),
    policy.mechanism === "median" &&
      el("div.actions", button("Download replicates", replicates), el("p.hint", REPLICATES)),
    place,
  );
}
