// An estimate in words, to no more digits than its error supports.

import { number } from "../format.js";

// What binary fractions may add to a figure that is already round.
const SLACK = 1e-9;
// With sides more unequal than this, ± would misstate the shorter one.
const EVEN = 0.75;

const isRound = (figure, place) => Number(figure.toFixed(-place)) === figure;

/** The power of ten of the margin's second digit, unless the figures are coarser than that. */
function placeOf(margin, figures) {
  let place = Math.floor(Math.log10(margin) + SLACK) - 1;
  while (place < 0 && place > -99 && figures.every((each) => isRound(each, place + 1))) place++;
  return place;
}

function writer(place, useGrouping) {
  const digits = Math.max(-place, 0);
  const options = { minimumFractionDigits: digits, maximumFractionDigits: digits, useGrouping };
  return (units) => {
    const figure = units * 10 ** place + 0;
    if (digits <= 12 && Math.abs(figure) < 1e15) return figure.toLocaleString("en-US", options);
    return figure.toExponential(Math.min(String(Math.abs(units)).length - 1, 15));
  };
}

/** What may be a year has no comma. */
export const isGrouped = ({ name, type }, value) =>
  !((type === "number" || /year/i.test(name)) && value > 1800 && value < 2200);

/** A value as it is: a key, or an estimate that is no number. */
export function plain(value) {
  if (value === null) return "NULL";
  return typeof value === "number" && !Number.isInteger(value) ? number(value) : String(value);
}

const outwards = ([low, high], place) => [
  Math.floor(low / 10 ** place + SLACK),
  Math.ceil(high / 10 ** place - SLACK),
];

const isWide = (ends) => typeof ends?.[0] === "number" && ends[0] < ends[1];
const sidesOf = (value, [low, high]) => [value - low, high - value];

/**
 * {value, margin, likely, guaranteed}, as text. `margin` is of the likely range alone, and is empty
 * where there is none. Ranges are rounded outwards, so they hold all that they held.
 */
export function written({ value, likely, interval }, column) {
  const grouped = isGrouped(column, value);
  const asItIs = (each) => (typeof each === "number" && grouped ? number(each) : plain(each));
  function range(ends, place) {
    if (!isWide(ends)) return ends && [...new Set(ends)].map(asItIs).join(" to ");
    place ??= placeOf((ends[1] - ends[0]) / 2, ends);
    return outwards(ends, place).map(writer(place, grouped)).join(" to ");
  }
  const exact = interval && interval[0] === interval[1];
  const guaranteed = exact ? "exact" : range(interval);
  const basis = likely ?? interval;
  if (typeof value !== "number" || !isWide(basis)) {
    const single = typeof value === "number" && likely?.[0] === likely?.[1];
    const margin = exact || !likely ? "" : single ? "± 0" : `(${range(likely)})`;
    return {
      value: value === null ? "–" : asItIs(value),
      margin,
      likely: range(likely),
      guaranteed,
    };
  }
  const sides = sidesOf(value, basis);
  const place = placeOf(Math.max(...sides), [value, ...basis]);
  const write = writer(place, grouped);
  const centre = Math.round(value / 10 ** place);
  const reach = Math.max(...sidesOf(centre, outwards(basis, place)));
  // Nor may ± suggest that what cannot be negative might be.
  const uneven =
    Math.min(...sides) < EVEN * Math.max(...sides) || (basis[0] >= 0 && reach > centre);
  const margin = uneven ? `(${range(basis, place)})` : `± ${write(reach)}`;
  return {
    value: write(centre),
    margin: likely ? margin : "",
    likely: range(likely, place),
    guaranteed,
  };
}
