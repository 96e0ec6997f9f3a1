// Words in a chart. What is too long for its place is wrapped, and never cut.

import { svg } from "../dom.js";

export const FONT = { "font-family": "Arial, Helvetica, sans-serif", "font-size": 13 };
export const BOLD = { "font-weight": 600 };
export const LINE = 18;

const ruler = new OffscreenCanvas(1, 1).getContext("2d");
ruler.font = `bold ${FONT["font-size"]}px ${FONT["font-family"]}`;

/** As if it were bold, so that it fits either way. */
export const widthOf = (words) => ruler.measureText(words).width;

/** XML has no place for most control characters. */
export const legible = (words) => words.toWellFormed().replace(/[\p{Cc}\uFFFE\uFFFF]/gu, " ");

/** Lines break after a space, or else inside a word that is longer than a line. */
export function wrapped(words, room) {
  const pieces = legible(words)
    .split(/(?<= )/)
    .flatMap((word) => (widthOf(word.trimEnd()) > room ? [...word] : word));
  const lines = [];
  for (const piece of pieces) {
    const fits = lines.length && widthOf((lines.at(-1) + piece).trimEnd()) <= room;
    lines.push(fits ? lines.pop() + piece : piece);
  }
  return lines.map((line) => line.trimEnd());
}

/** Lines of text, from `top` down. */
export const text = (lines, x, top, anchor = "start", more = {}) =>
  lines.map((line, index) => {
    const y = top + LINE * (index + 1) - 5;
    return svg("text", { x, y, "text-anchor": anchor, fill: "currentColor", ...more }, line);
  });
