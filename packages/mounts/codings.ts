import { promisify } from "node:util";
import { STEADY_BUFFERS } from "@netrole/core/internal";
import { splitList } from "@netrole/http/internal";

/** The content codings that files are sent in. */
export type Coding = "br" | "zstd" | "gzip";

/** What each coding's precompressed file has after its name, the preferred coding first. */
export const SUFFIXES: Readonly<Record<Coding, string>> = { br: ".br", zstd: ".zst", gzip: ".gz" };

const CODINGS = Object.keys(SUFFIXES) as Coding[];

let last: { value: string; codings: readonly Coding[] } = { value: "", codings: [] };

/** The codings that an `Accept-Encoding` likes no less than none, best first (RFC 9110 §12.5.3). */
export function acceptedCodings(value: string = ""): readonly Coding[] {
  if (value === last.value) return last.codings;
  const weights = new Map<string, number>();
  for (const member of splitList(value.toLowerCase())) {
    const name = member.split(";", 1)[0].trim();
    const weight = /;\s*q=([\d.]+)/.exec(member)?.[1] ?? 1;
    weights.set(name === "x-gzip" ? "gzip" : name, Number(weight));
  }
  const weigh = (coding: string): number => weights.get(coding) ?? weights.get("*") ?? 0;
  const codings = CODINGS.filter((it) => weigh(it) > 0 && weigh(it) >= weigh("identity"));
  last = { value, codings: codings.sort((a, b) => weigh(b) - weigh(a)) };
  return codings;
}

/** Compresses off the main thread. Brotli's default quality would take seconds for a megabyte. */
export async function pack(bytes: Uint8Array, coding: Coding): Promise<Uint8Array> {
  const { brotliCompress, constants, gzip } = await import("node:zlib");
  const params = { [constants.BROTLI_PARAM_QUALITY]: 5 };
  const packing = coding === "br"
    ? promisify(brotliCompress)(bytes, { params })
    : promisify(gzip)(bytes);
  // The result may be a view of a larger buffer, which the cache would keep and not count.
  const packed = new Uint8Array(await packing);
  STEADY_BUFFERS.add(packed.buffer);
  return packed;
}
