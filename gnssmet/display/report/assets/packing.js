// The page joins these scripts into one, with main.js last.

const MISSING = -32768;

/** The values that `pack` stored, with NaN for those missing. */
async function unpack(text, unit) {
  const packed = Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
  const stream = new Response(packed).body.pipeThrough(new DecompressionStream("deflate"));
  const bytes = new Uint8Array(await new Response(stream).arrayBuffer());
  const values = new Float32Array(bytes.length / 2);
  for (let i = 0, count = 0; i < values.length; i++) {
    const step = bytes[i] + (bytes[values.length + i] << 8);
    count = ((count + ((step >> 1) ^ -(step & 1))) << 16) >> 16;
    values[i] = count === MISSING ? NaN : count * unit;
  }
  return values;
}
