import type { Transform } from "node:stream";
import zlib from "node:zlib";
import { copyBytes, messageOf, onAbort } from "@netrole/core/internal";
import { splitList } from "@netrole/http/internal";
import { badEncoding, FetchError } from "./errors.ts";
import { ZstdFrames } from "./zstd_frames.ts";

/** Gives the next chunk, or nothing at the end. */
export type Pull = () => Promise<Uint8Array<ArrayBuffer> | undefined>;

type Chunks = AsyncGenerator<Uint8Array<ArrayBuffer>, undefined>;

const OPTIONS = { chunkSize: 64 * 1024 };
const MAX_CODINGS = 3;

const DECODERS = new Map<string, (first: number) => Transform & zlib.Zlib>([
  ["gzip", () => zlib.createGunzip(OPTIONS)],
  ["x-gzip", () => zlib.createGunzip(OPTIONS)],
  // RFC 9110 §8.4.1.2: some servers leave the zlib wrapper out.
  [
    "deflate",
    (first) => ((first & 15) === 8 ? zlib.createInflate : zlib.createInflateRaw)(OPTIONS),
  ],
  ["br", () => zlib.createBrotliDecompress(OPTIONS)],
  ["zstd", () => zlib.createZstdDecompress(OPTIONS)],
]);

export const ACCEPT_ENCODING = "gzip, deflate, br, zstd";

/** The codings to undo, outermost first. With one that is unknown, the body is left as it is. */
export function codingsOf(contentEncoding: string | undefined): string[] {
  const names = splitList(contentEncoding?.toLowerCase()).filter((name) => name !== "identity");
  return names.every((name) => DECODERS.has(name)) ? names.reverse() : [];
}

/** Undoes `codings`, no faster than the result is read. `stop` frees the decoders. */
export function decode(source: Pull, codings: readonly string[], stop: AbortSignal): Pull {
  if (codings.length > MAX_CODINGS) {
    const message =
      `The response is compressed ${codings.length} times over. The most is ${MAX_CODINGS}.`;
    return () => Promise.reject(new FetchError("bad_encoding", message));
  }
  return codings.reduce((pull, coding) => {
    const chunks = (coding === "zstd" ? undoZstd : undo)(pull, coding, stop);
    return async () => (await chunks.next()).value;
  }, source);
}

async function* undoZstd(pull: Pull, coding: string, stop: AbortSignal): Chunks {
  const frames = new ZstdFrames(pull);
  for (let frame; (frame = await frames.next());) yield* undo(frame, coding, stop);
}

async function* undo(pull: Pull, coding: string, stop: AbortSignal): Chunks {
  const first = await pull();
  // Servers label empty bodies too.
  if (!first || stop.aborted) return;
  const decoder = DECODERS.get(coding)!(first[0]);
  const forget = onAbort(stop, () => decoder.destroy());
  let upstream: { error: unknown } | undefined;
  let fed = 0;
  const feed = async (): Promise<void> => {
    for (let chunk: Uint8Array | undefined = first; chunk; chunk = await pull()) {
      if (decoder.destroyed) return;
      fed += chunk.length;
      await new Promise((resolve) => decoder.write(chunk, resolve));
    }
    // Deno takes brotli that is cut short for complete. Only such a stream accepts one more byte.
    if (coding === "br") decoder.write(Uint8Array.of(0));
    decoder.end();
  };
  feed().catch((error) => {
    upstream = { error };
    decoder.destroy();
  });
  try {
    // The decoder's chunks share memory with each other, and with whatever was there before.
    for await (const chunk of decoder) yield copyBytes(chunk);
  } catch (cause) {
    throw upstream ? upstream.error : badEncoding(coding, messageOf(cause), { cause });
  } finally {
    forget();
  }
  if (decoder.bytesWritten > fed) throw badEncoding(coding, "it is cut short.");
}
