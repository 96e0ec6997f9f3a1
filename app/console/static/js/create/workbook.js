// The rows of a workbook's largest sheet, from the range that the sheet declares.

import { bytesOf, unpacked, viewOf } from "./unpack.js";

const END_OF_DIRECTORY = 0x06054b50;
const [END_RECORD, LONGEST_COMMENT] = [22, 65_535];
const SHEET_HEAD = 64 << 10;

const text = (bytes) => new TextDecoder().decode(bytes);

/** The entries of the zip archive's central directory. */
async function entries(file) {
  const tail = viewOf(await bytesOf(file, -END_RECORD - LONGEST_COMMENT));
  let end = tail.byteLength - END_RECORD;
  while (tail.getUint32(end, true) !== END_OF_DIRECTORY) end--;
  const start = tail.getUint32(end + 16, true);
  const bytes = await bytesOf(file, start, start + tail.getUint32(end + 12, true));
  const view = viewOf(bytes);
  const found = [];
  for (let at = 0; at < bytes.length;) {
    const [name, extra, comment] = [28, 30, 32].map((field) => view.getUint16(at + field, true));
    found.push({
      name: text(bytes.subarray(at + 46, at + 46 + name)),
      size: view.getUint32(at + 20, true),
      offset: view.getUint32(at + 42, true),
    });
    at += 46 + name + extra + comment;
  }
  return found;
}

export async function workbookRows(file) {
  const sheets = (await entries(file)).filter(({ name }) => /worksheets\/[^/]+\.xml$/.test(name));
  const { offset, size } = sheets.reduce((a, b) => (b.size > a.size ? b : a));
  const header = viewOf(await bytesOf(file, offset, offset + 30));
  const start = offset + 30 + header.getUint16(26, true) + header.getUint16(28, true);
  const packed = await bytesOf(file, start, start + Math.min(size, SHEET_HEAD));
  for await (const [bytes] of unpacked(packed, "deflate-raw")) {
    const range = /dimension ref="[A-Z]+(\d+):[A-Z]+(\d+)"/.exec(text(bytes));
    return range && range[2] - range[1];
  }
  return null;
}
