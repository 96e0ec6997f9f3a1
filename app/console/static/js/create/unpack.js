// Reading parts of a local file.

const PIECE = 16 << 10;

export const bytesOf = async (file, start, end) =>
  new Uint8Array(await file.slice(start, end).arrayBuffer());

export const viewOf = (bytes) => new DataView(bytes.buffer, bytes.byteOffset, bytes.length);

/** Gives [unpacked bytes, packed bytes used so far], until the data ends or is cut short. */
export async function* unpacked(packed, format) {
  let used = 0;
  const source = new ReadableStream({
    pull(stream) {
      if (used === packed.length) return stream.close();
      const piece = packed.subarray(used, used + PIECE);
      used += piece.length;
      stream.enqueue(piece);
    },
  });
  const reader = source.pipeThrough(new DecompressionStream(format)).getReader();
  for (;;) {
    const { done, value } = await reader.read().catch(() => ({ done: true }));
    if (done) return;
    yield [value, used];
  }
}
