// The number of rows in a Parquet file's footer, which is in Thrift's compact encoding.

import { bytesOf, viewOf } from "./unpack.js";

const [TRUE, FALSE, BYTE, I16, I32, I64, DOUBLE, BINARY, LIST, SET] = [
  1, 2, 3, 4, 5, 6, 7, 8, 9, 10,
];
const STRUCT = 12;
const NUM_ROWS = 3;
// Only the schema comes before the field that is wanted.
const MOST_READ = 4 << 20;

class Thrift {
  constructor(bytes) {
    this.view = viewOf(bytes);
    this.at = 0;
  }

  /** Throws past the end, so a damaged footer cannot keep a loop going. */
  byte() {
    return this.view.getUint8(this.at++);
  }

  unsigned() {
    for (let value = 0, weight = 1; ; weight *= 128) {
      const byte = this.byte();
      value += (byte & 127) * weight;
      if (byte < 128) return value;
    }
  }

  /** Gives [id, type] for each field of a struct. The caller reads or skips its value. */
  *fields() {
    for (let id = 0, header; (header = this.byte());) {
      id = header >> 4 ? id + (header >> 4) : this.unsigned() / 2;
      yield [id, header & 15];
    }
  }

  skipList() {
    const header = this.byte();
    const type = header & 15;
    const size = header >> 4 === 15 ? this.unsigned() : header >> 4;
    if (size > this.view.byteLength) throw new RangeError("the list is longer than the footer");
    for (let item = 0; item < size; item++) this.skip(type <= FALSE ? BYTE : type);
  }

  skip(type) {
    if (type === I16 || type === I32 || type === I64) this.unsigned();
    else if (type === BYTE) this.at += 1;
    else if (type === DOUBLE) this.at += 8;
    else if (type === BINARY) this.at = this.unsigned() + this.at;
    else if (type === LIST || type === SET) this.skipList();
    else if (type === STRUCT) for (const [, inner] of this.fields()) this.skip(inner);
    else if (type !== TRUE && type !== FALSE) throw new RangeError("an unexpected type");
  }
}

export async function parquetRows(file) {
  const length = viewOf(await bytesOf(file, -8)).getUint32(0, true);
  const start = file.size - 8 - length;
  const footer = new Thrift(await bytesOf(file, start, start + MOST_READ));
  for (const [id, type] of footer.fields()) {
    // Signed numbers are stored doubled.
    if (id === NUM_ROWS) return footer.unsigned() / 2;
    footer.skip(type);
  }
  return null;
}
