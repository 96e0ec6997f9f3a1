// Tables. A column is {title, cell(item), kind}, and its kind is a class: figure, short, wide or tools.

import { get, withQuery } from "../api.js";
import { el, fill } from "../dom.js";
import { action, button } from "./forms.js";

const PAGE_LINES = 50;

export const rowsOf = (columns, items) =>
  items.map((item) =>
    el(
      "tr",
      // On a narrow screen a row becomes a list, and each cell shows its own title.
      columns.map(({ title, cell, kind }) =>
        el("td", { class: kind, "data-title": title }, el("div", cell(item))),
      ),
    ),
  );

export function table(label, columns, items) {
  const heading = ({ title, kind }) =>
    el("th", { scope: "col", class: kind }, kind === "tools" ? el("span.unseen", title) : title);
  return el(
    "table.listing",
    { "aria-label": label },
    el("thead", el("tr", columns.map(heading))),
    el("tbody", rowsOf(columns, items)),
  );
}

/** A paged route, newest line first, or `empty` if it has none. */
export async function pagedTable({ label, columns, path, parameters, empty }) {
  const load = (cursor) =>
    get(withQuery(path, { ...parameters, order: "desc", limit: PAGE_LINES, cursor }));
  let page = await load();
  if (!page.items.length) return empty;
  const listing = table(label, columns, page.items);
  const place = el("div");
  const footer = el("div.actions");
  const more = action(place, async () => {
    page = await load(page.next);
    listing.tBodies[0].append(...rowsOf(columns, page.items));
    if (page.next === null) fill(footer, el("p.hint", "There are no older lines."));
  });
  if (page.next !== null) fill(footer, button("Show older lines", more));
  return el("div.stack", listing, place, footer);
}
