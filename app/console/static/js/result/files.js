// A result as files: its unrounded figures as CSV, and its chart as SVG or PNG.

const NUMBER = /^[+-]?[0-9]+(\.[0-9]+)?$/;
const PNG_SCALE = 3;

// After an estimate's own name, with the field's content.
const FIELDS = {
  "": ({ value }) => value,
  _likely_low: ({ likely }) => likely?.[0],
  _likely_high: ({ likely }) => likely?.[1],
  _stderr: ({ stderr }) => stderr,
  _guaranteed_low: ({ interval }) => interval?.[0],
  _guaranteed_high: ({ interval }) => interval?.[1],
  _weak: ({ weak }) => weak,
};

/** An apostrophe goes before text that could be taken for a formula, as in the server's files. */
function inert(text) {
  const risky = /^[\t\r\n]/.test(text) || /^[\s\p{Cc}]*[=+\-@]/u.test(text.normalize("NFKC"));
  return risky && !NUMBER.test(text) ? `'${text}` : text;
}

const spelt = (value) =>
  typeof value === "string" ? `"${inert(value).replaceAll('"', '""')}"` : String(value ?? "");

export function csvOf({ columns, rows }) {
  const fields = columns.flatMap(({ name, estimated, at }) =>
    Object.entries(FIELDS)
      .slice(0, estimated ? undefined : 1)
      .map(([suffix, read]) => [name + suffix, (row) => read(row[at])]),
  );
  const lines = [
    fields.map(([name]) => name),
    ...rows.map((row) => fields.map(([, read]) => read(row))),
  ];
  // Without the mark at its start, Excel reads the file in the system's own code page.
  const content = ["\uFEFF", ...lines.map((line) => `${line.map(spelt).join(",")}\r\n`)];
  return new Blob(content, { type: "text/csv" });
}

export const svgOf = (figure) =>
  new Blob([new XMLSerializer().serializeToString(figure)], { type: "image/svg+xml" });

export async function pngOf(figure) {
  const image = new Image();
  image.src = URL.createObjectURL(svgOf(figure));
  await image.decode().finally(() => URL.revokeObjectURL(image.src));
  const canvas = new OffscreenCanvas(PNG_SCALE * image.width, PNG_SCALE * image.height);
  canvas.getContext("2d").drawImage(image, 0, 0, canvas.width, canvas.height);
  return canvas.convertToBlob();
}
