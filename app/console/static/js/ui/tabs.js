// A page's tabs. Each is [step in the address, label, content], and the first is the default.

import { el } from "../dom.js";
import { failure } from "./states.js";

/** A page or a tab whose code is fetched when it is first shown. Analysts never need most. */
export const lazily =
  (load, name) =>
  async (...given) =>
    (await load())[name](...given);

/** The links, by `linkTo(step)`, and the present tab's `content(context, subject)`. */
export async function tabbed(tabs, step, linkTo, context, subject) {
  const current = tabs.find(([tab]) => tab === step) ?? tabs[0];
  const link = (tab) =>
    el("a", { href: linkTo(tab[0]), "aria-current": tab === current && "page" }, tab[1]);
  const links = el("nav.tabs", { "aria-label": subject.name }, tabs.map(link));
  try {
    return [links, await current[2](context, subject)];
  } catch (error) {
    return [links, failure(error, () => location.reload())];
  }
}
