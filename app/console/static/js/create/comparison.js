// The planner's comparison: how many queries each mechanism buys with one policy.

import { el, svg } from "../dom.js";
import { number, queries, sentence } from "../format.js";
import { MECHANISMS, isPaper, mechanismName } from "../mechanisms.js";
import { along, badge } from "../ui/parts.js";
import { bullets } from "../ui/states.js";

const magnitude = (count) => Math.log10(count + 1);

function offerItem(name, offer, { recommended, policy }, longest) {
  const title = el(
    "div.offer-name",
    el("strong", mechanismName(name)),
    name === recommended && badge("Recommended", "good"),
    name === policy.mechanism && badge("Chosen", "info"),
    offer.available &&
      el(
        "span.hint",
        `likely ±${number(offer.likely_error)} rows, guaranteed ±${number(offer.error_bound)}`,
      ),
  );
  if (!offer.available) return el("li.offer", title, el("p.hint", sentence(offer.reason)));
  const projected = offer.expected_queries;
  const bar = (selector, count) =>
    svg(selector, { width: along(magnitude(count) / longest), height: "100%", rx: 2 });
  return el(
    `li.offer.${name}`,
    title,
    svg(
      "svg.reach",
      { "aria-hidden": "true" },
      projected && bar("rect.projected", projected),
      bar("rect", offer.queries),
    ),
    el(
      "p",
      el("strong", queries(offer.queries)),
      projected
        ? [" guaranteed, and ", el("strong", number(projected)), " projected"]
        : " guaranteed",
    ),
  );
}

export function comparisonView(comparison) {
  const { mechanisms, policy, advice } = comparison;
  const names = Object.keys(MECHANISMS).filter((name) => name in mechanisms);
  const counts = names.map((name) => mechanisms[name].expected_queries ?? mechanisms[name].queries);
  const longest = magnitude(Math.max(...counts));
  const list = (shown) =>
    el(
      "ul.offers",
      shown.map((name) => offerItem(name, mechanisms[name], comparison, longest)),
    );
  const aside = names.filter((name) => isPaper(name) && name !== policy.mechanism);
  return [
    list(names.filter((name) => !aside.includes(name))),
    el("p.hint", "Bars are on a logarithmic scale. A pale one is a projection, not a promise."),
    el("div.advice", bullets(advice)),
    el("details", el("summary", "The paper's mechanisms, as printed"), list(aside)),
  ];
}
