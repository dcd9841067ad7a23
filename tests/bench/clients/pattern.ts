import { Buffer } from "node:buffer";

/** Its length is prime, so bytes that are lost or repeated put the rest out of step. */
const BLOCK = Buffer.from(Array.from({ length: 65_521 }, (_, at) => (at * 31 + (at >> 8)) & 255));

/** `size` bytes of the pattern, made as they are read. */
export function patterned(size: number): ReadableStream<Uint8Array> {
  return new ReadableStream({
    pull(controller) {
      if (size <= 0) return controller.close();
      controller.enqueue(new Uint8Array(BLOCK.subarray(0, size)));
      size -= BLOCK.length;
    },
  });
}

/** Checks every byte against the pattern, and returns how many there were. */
export async function measure(body: ReadableStream<Uint8Array>): Promise<number> {
  let size = 0;
  for await (const chunk of body) {
    for (let at = 0; at < chunk.length;) {
      const wanted = BLOCK.subarray(size % BLOCK.length).subarray(0, chunk.length - at);
      if (!wanted.equals(chunk.subarray(at, at += wanted.length))) throw new Error("Wrong bytes.");
      size += wanted.length;
    }
  }
  return size;
}
