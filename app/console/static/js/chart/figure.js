// A whole chart. Its legend and its notes are drawn in it, and so go wherever it is saved.

import { el, fill, svg } from "../dom.js";
import { BOLD, FONT, LINE, legible, text, widthOf, wrapped } from "./text.js";

const PNG_SCALE = 3;
const SAMPLE = 30;

/** An entry is [name, sample], and `sample(point)` draws its mark. A title has none. */
function legendOf(entries, width) {
  let [x, top, bottom] = [4, 0, 0];
  const parts = entries.map(([name, sample]) => {
    const indent = sample ? SAMPLE : 0;
    const lines = wrapped(name, width - indent - 8);
    const length = indent + Math.max(...lines.map(widthOf));
    if (x + length > width) [x, top] = [4, bottom];
    const entry = [
      sample?.([x + SAMPLE / 2 - 3, top + LINE / 2]),
      text(lines, x + indent, top, "start", sample ? {} : BOLD),
    ];
    [x, bottom] = [x + length + 14, Math.max(bottom, top + LINE * lines.length + 2)];
    return entry;
  });
  return { parts, end: bottom && bottom + 10 };
}

/** A chart is {description, legend, notes, draw}, and `draw(box)` gives a frame with its marks. */
export function figure({ description, legend = [], notes = [], draw }, width) {
  const key = legendOf(legend, width);
  const { parts, end } = draw({ width, top: key.end });
  const lines = notes.filter(Boolean).flatMap((note) => wrapped(note, width - 8));
  const height = end + LINE * lines.length + 4;
  const size = { width, height, viewBox: `0 0 ${width} ${height}` };
  return svg(
    "svg.drawing",
    { ...size, ...FONT, color: "#17212b", role: "img", "aria-label": legible(description) },
    svg("rect.paper", { width, height, fill: "#fff" }),
    key.parts,
    parts,
    text(lines, 4, end, "start", { opacity: 0.75 }),
  );
}

/** A place on the page that draws `chart()` at its own width, again whenever that changes. */
export function chartBox(chart) {
  const node = el("div.chart");
  let width = 0;
  function redraw() {
    width = node.clientWidth;
    if (width) fill(node, figure(chart(), width));
  }
  // Drawing changes the box's height, which must not count as another resize.
  new ResizeObserver(() => node.clientWidth !== width && requestAnimationFrame(redraw)).observe(
    node,
  );
  return { node, redraw };
}

export const svgOf = (drawing) =>
  new Blob([new XMLSerializer().serializeToString(drawing)], { type: "image/svg+xml" });

export async function pngOf(drawing) {
  const image = new Image();
  image.src = URL.createObjectURL(svgOf(drawing));
  await image.decode().finally(() => URL.revokeObjectURL(image.src));
  const canvas = new OffscreenCanvas(PNG_SCALE * image.width, PNG_SCALE * image.height);
  canvas.getContext("2d").drawImage(image, 0, 0, canvas.width, canvas.height);
  return canvas.convertToBlob();
}
