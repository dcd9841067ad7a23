import { UsageError } from "@netrole/core";
import { BoundedCache } from "./bounded_cache.ts";
import { badArgument, describe } from "./errors.ts";
import { MAX_ARRAY_SIZE, MAX_DEPTH } from "./limits.ts";
import { checkName, valid } from "./names.ts";
import { alignmentOf, isFixed, parseSignature, parseType, type Type } from "./signature.ts";
import { UnixFd } from "./unix_fd.ts";
import { Variant } from "./variant.ts";
import type { Writer } from "./writer.ts";

/** Checks and writes one value of one type, which lies inside `depth` containers. */
type Write = (writer: Writer, value: unknown, depth: number) => void;

const bodies = new BoundedCache(512, (signature) => parseSignature(signature).map(compile));
const variants = new BoundedCache(512, (signature) => compile(parseType(signature)));

/** Writes `args` as `signature` says. It throws a `UsageError` if they do not fit it. */
export function marshal(writer: Writer, signature: string, args: readonly unknown[]): void {
  const writes = bodies.get(signature);
  if (!Array.isArray(args) || args.length !== writes.length) {
    const expected = `an array of ${writes.length} arguments`;
    throw badArgument(`The signature "${signature}" takes ${expected}, not ${describe(args)}.`);
  }
  let i = 0;
  try {
    for (; i < writes.length; i++) writes[i](writer, args[i], 0);
  } catch (error) {
    if (!(error instanceof UsageError)) throw error;
    throw new UsageError(error.code, `Argument ${i + 1} of "${signature}": ${error.message}`);
  }
}

/** The error for a value that is not of its type. */
export function mismatch(type: string, expected: string, value: unknown): Error {
  return badArgument(`"${type}" takes ${expected}, not ${describe(value)}.`);
}

function integer(code: string, value: unknown, min: number, max: number): number {
  if (typeof value === "number" && value >= min && value <= max && Number.isInteger(value)) {
    return value;
  }
  throw mismatch(code, `a whole number from ${min} to ${max}`, value);
}

function wideInteger(code: string, min: bigint, max: bigint): Write {
  return (writer, value) => {
    const wide = Number.isSafeInteger(value) ? BigInt(value as number) : value;
    if (typeof wide !== "bigint" || wide < min || wide > max) {
      throw mismatch(code, `a bigint from ${min} to ${max}`, value);
    }
    const at = writer.claim(8, 8);
    writer.view.setBigUint64(at, wide, writer.little);
  };
}

function deeper(depth: number): number {
  if (depth < MAX_DEPTH) return depth + 1;
  throw badArgument(`Values may nest ${MAX_DEPTH} deep, and these go deeper or hold themselves.`);
}

const SIMPLE: Readonly<Record<string, Write>> = {
  y: (writer, value) => writer.uint8(integer("y", value, 0, 0xff)),
  n: (writer, value) => writer.uint16(integer("n", value, -0x8000, 0x7fff)),
  q: (writer, value) => writer.uint16(integer("q", value, 0, 0xffff)),
  i: (writer, value) => writer.uint32(integer("i", value, -0x80000000, 0x7fffffff)),
  u: (writer, value) => writer.uint32(integer("u", value, 0, 0xffffffff)),
  x: wideInteger("x", -(2n ** 63n), 2n ** 63n - 1n),
  t: wideInteger("t", 0n, 2n ** 64n - 1n),
  b(writer, value) {
    if (typeof value !== "boolean") throw mismatch("b", "true or false", value);
    writer.uint32(value ? 1 : 0);
  },
  d(writer, value) {
    if (typeof value !== "number") throw mismatch("d", "a number", value);
    const at = writer.claim(8, 8);
    writer.view.setFloat64(at, value, writer.little);
  },
  s(writer, value) {
    if (typeof value !== "string") throw mismatch("s", "a string", value);
    if (value.includes("\0") || !value.isWellFormed()) {
      throw mismatch("s", "text with no NUL and no lone surrogate", value);
    }
    writer.string(value);
  },
  o(writer, value) {
    checkName("value", value, valid.path);
    writer.string(value as string);
  },
  g(writer, value) {
    parseSignature(value as string);
    writer.signature(value as string);
  },
  h(writer, value) {
    const fd = value instanceof UnixFd ? value.fd : integer("h", value, 0, 0x7fffffff);
    writer.uint32((writer.descriptors ??= []).push(fd) - 1);
  },
  v(writer, value, depth) {
    if (!(value instanceof Variant)) throw mismatch("v", "new Variant(signature, value)", value);
    const { signature } = value;
    const write = variants.get(signature);
    writer.signature(signature);
    write(writer, value.value, deeper(depth));
  },
};

function compile(type: Type): Write {
  if (type.code === "a") return compileArray(type);
  if (type.code === "{") return compileDictionary(type);
  return type.code === "(" ? compileStruct(type) : SIMPLE[type.code];
}

function compileStruct({ text, children }: Type): Write {
  const fields = children.map(compile);
  return (writer, value, depth) => {
    if (!Array.isArray(value) || value.length !== fields.length) {
      throw mismatch(text, `an array of ${fields.length}`, value);
    }
    writer.claim(8, 0);
    for (let i = 0; i < fields.length; i++) fields[i](writer, value[i], deeper(depth));
  };
}

function compileArray({ text, children: [element] }: Type): Write {
  const write = compile(element), boundary = alignmentOf(element), flat = isFixed(element);
  return (writer, value, depth) => {
    const lengthAt = writer.claim(4, 4), start = writer.claim(boundary, 0);
    if (text === "ay" && value instanceof Uint8Array) {
      const at = writer.claim(1, value.length);
      writer.bytes.set(value, at);
    } else if (Array.isArray(value) || (ArrayBuffer.isView(value) && "length" in value)) {
      const items = value as ArrayLike<unknown>;
      for (let i = 0; i < items.length; i++) write(writer, items[i], flat ? depth : deeper(depth));
    } else {
      throw mismatch(text, text === "ay" ? "a Uint8Array or an array" : "an array", value);
    }
    endArray(writer, lengthAt, start);
  };
}

function compileDictionary({ text, children }: Type): Write {
  const [writeKey, writeItem] = children.map(compile);
  const textKeys = "sog".includes(children[0].code);
  const writeEntry = (writer: Writer, key: unknown, item: unknown, depth: number): void => {
    const inner = deeper(deeper(depth));
    writer.claim(8, 0);
    writeKey(writer, key, inner);
    writeItem(writer, item, inner);
  };
  return (writer, value, depth) => {
    const lengthAt = writer.claim(4, 4), start = writer.claim(8, 0);
    if (value instanceof Map) {
      for (const [key, item] of value) writeEntry(writer, key, item, depth);
    } else if (textKeys && isRecord(value)) {
      for (const key of Object.keys(value)) writeEntry(writer, key, value[key], depth);
    } else {
      throw mismatch(text, textKeys ? "a Map or a plain object" : "a Map", value);
    }
    endArray(writer, lengthAt, start);
  };
}

function endArray(writer: Writer, lengthAt: number, start: number): void {
  if (writer.at - start > MAX_ARRAY_SIZE) {
    throw badArgument("An array is over D-Bus's limit of 64 MiB. Split it, or pass a file.");
  }
  writer.view.setUint32(lengthAt, writer.at - start, writer.little);
}

/** Whether `value` is a plain object. */
export function isRecord(value: unknown): value is Record<string, unknown> {
  if (typeof value !== "object" || value === null) return false;
  const prototype = Object.getPrototypeOf(value);
  return prototype === Object.prototype || prototype === null;
}
