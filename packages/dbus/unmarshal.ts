import { UsageError } from "@netrole/core";
import { copyBytes } from "@netrole/core/internal";
import { BoundedCache } from "./bounded_cache.ts";
import { describe, WireError } from "./errors.ts";
import { MAX_ARRAY_SIZE, MAX_DEPTH } from "./limits.ts";
import { valid } from "./names.ts";
import type { Reader } from "./reader.ts";
import { alignmentOf, isFixed, parseSignature, parseType, type Type } from "./signature.ts";
import { MISSING } from "./unix_fd.ts";
import { Variant } from "./variant.ts";

/** Checks and reads one value of one type, which lies inside `depth` containers. */
type Read = (reader: Reader, depth: number) => unknown;

const bodies = new BoundedCache(512, (text) => fromPeer(parseSignature, text).map(compile));
const variants = new BoundedCache(512, (text) => compile(fromPeer(parseType, text)));

/** Reads all that is left as `signature` says. It throws a `WireError` if that does not fit. */
export function unmarshal(reader: Reader, signature: string): unknown[] {
  const args = readFields(reader, bodies.get(signature), 0);
  if (reader.at !== reader.end) throw new WireError("The body is longer than its signature says.");
  return args;
}

/** Reads the value of a variant whose signature has been read. */
export function unmarshalOne(reader: Reader, signature: string, depth: number): unknown {
  reader.countContainer();
  return variants.get(signature)(reader, deeper(depth));
}

/** Parses a signature whose faults are the peer's. */
function fromPeer<Parsed>(parse: (text: string) => Parsed, text: string): Parsed {
  try {
    return parse(text);
  } catch (error) {
    throw error instanceof UsageError ? new WireError(error.message) : error;
  }
}

function deeper(depth: number): number {
  if (depth < MAX_DEPTH) return depth + 1;
  throw new WireError(`Values nest more than ${MAX_DEPTH} deep.`);
}

const SIMPLE: Readonly<Record<string, Read>> = {
  y: (reader) => reader.uint8(),
  n: (reader) => reader.uint16() << 16 >> 16,
  q: (reader) => reader.uint16(),
  i: (reader) => reader.int32(),
  u: (reader) => reader.uint32(),
  x: (reader) => reader.wide().getBigInt64(0, reader.little),
  t: (reader) => reader.wide().getBigUint64(0, reader.little),
  d: (reader) => reader.wide().getFloat64(0, reader.little),
  s: (reader) => reader.text(reader.uint32()),
  // A bus passes on any index, so a bad one must not be fatal.
  h: (reader) => reader.descriptors[reader.uint32()] ?? MISSING,
  b(reader) {
    const value = reader.uint32();
    if (value > 1) throw new WireError(`A boolean is ${value}.`);
    return value === 1;
  },
  o(reader) {
    const path = reader.text(reader.uint32());
    if (valid.path(path)) throw new WireError(`${describe(path)} is not an object path.`);
    return path;
  },
  g(reader) {
    const signature = reader.text(reader.uint8());
    fromPeer(parseSignature, signature);
    return signature;
  },
  v(reader, depth) {
    const signature = reader.text(reader.uint8());
    return new Variant(signature, unmarshalOne(reader, signature, depth));
  },
};

function compile(type: Type): Read {
  if (type.text === "ay") return readBytes;
  if (type.code === "a") return compileArray(type.children[0]);
  if (type.code === "{") return compileDictionary(type);
  if (type.code !== "(") return SIMPLE[type.code];
  const fields = type.children.map(compile);
  return (reader, depth) => {
    reader.countContainer();
    reader.align(8);
    return readFields(reader, fields, deeper(depth));
  };
}

function readFields(reader: Reader, fields: readonly Read[], depth: number): unknown[] {
  const values = new Array<unknown>(fields.length);
  for (let i = 0; i < fields.length; i++) values[i] = fields[i](reader, depth);
  return values;
}

/** Narrows the reader to an array's elements, and returns the end to put back after them. */
export function enterArray(reader: Reader, boundary: number): number {
  const size = reader.uint32(), outer = reader.end;
  if (size > MAX_ARRAY_SIZE) throw new WireError(`An array of ${size} bytes is over 64 MiB.`);
  reader.countContainer();
  reader.align(boundary);
  reader.at = reader.skip(size);
  reader.end = reader.at + size;
  return outer;
}

function readBytes(reader: Reader): Uint8Array {
  const outer = enterArray(reader, 1);
  const bytes = copyBytes(reader.bytes.subarray(reader.at, reader.end));
  reader.at = reader.end;
  reader.end = outer;
  return bytes;
}

function compileArray(element: Type): Read {
  const read = compile(element), boundary = alignmentOf(element), flat = isFixed(element);
  return (reader, depth) => {
    const items: unknown[] = [];
    const outer = enterArray(reader, boundary);
    while (reader.at < reader.end) items.push(read(reader, flat ? depth : deeper(depth)));
    reader.end = outer;
    return items;
  };
}

function compileDictionary({ children }: Type): Read {
  const [readKey, readItem] = children.map(compile);
  return (reader, depth) => {
    const entries = new Map<unknown, unknown>();
    const outer = enterArray(reader, 8);
    while (reader.at < reader.end) {
      const inner = deeper(deeper(depth));
      reader.align(8);
      entries.set(readKey(reader, inner), readItem(reader, inner));
    }
    reader.end = outer;
    return entries;
  };
}
