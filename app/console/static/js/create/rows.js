// An estimate of a file's rows, made in the browser for the planner. The server counts for itself.

import { parquetRows } from "./parquet.js";
import { bytesOf, unpacked } from "./unpack.js";
import { workbookRows } from "./workbook.js";

const MOST_READ = 32 << 20;
const MOST_UNPACKED = 128 << 20;
const [LINE_FEED, RETURN] = [10, 13];

function occurrences(bytes, byte) {
  let count = 0;
  for (let at = bytes.indexOf(byte); at >= 0; at = bytes.indexOf(byte, at + 1)) count++;
  return count;
}

/** `pieces` gives [text as bytes, bytes of the file used so far]. The rest is taken to be alike. */
async function textRows(file, pieces) {
  let [feeds, returns, length, used, last] = [0, 0, 0, 0, LINE_FEED];
  for await (const [bytes, consumed] of pieces) {
    feeds += occurrences(bytes, LINE_FEED);
    returns += occurrences(bytes, RETURN);
    [length, used, last] = [length + bytes.length, consumed, bytes.at(-1)];
    if (length > MOST_UNPACKED) break;
  }
  // The last byte of a line's end in UTF-16 is a zero.
  const lines = Math.max(feeds, returns) + ([LINE_FEED, RETURN, 0].includes(last) ? 0 : 1);
  const whole = file.size <= MOST_READ && length <= MOST_UNPACKED;
  return (whole ? lines : Math.round((lines * file.size) / used)) - 1;
}

async function count(file) {
  const magic = String.fromCharCode(...(await bytesOf(file, 0, 4)));
  if (magic === "PAR1") return parquetRows(file);
  if (magic.startsWith("PK\x03")) return workbookRows(file);
  const head = await bytesOf(file, 0, MOST_READ);
  return textRows(
    file,
    magic.startsWith("\x1f\x8b") ? unpacked(head, "gzip") : [[head, head.length]],
  );
}

/** Null if the file gives no estimate. The upload will say what, if anything, is wrong with it. */
export async function estimateRows(file) {
  const rows = await count(file).catch(() => null);
  return Number.isSafeInteger(rows) && rows > 0 ? rows : null;
}
