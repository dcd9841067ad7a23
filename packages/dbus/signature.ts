import { BoundedCache } from "./bounded_cache.ts";
import { badArgument, describe } from "./errors.ts";
import { MAX_NAME_LENGTH, MAX_SIGNATURE_DEPTH } from "./limits.ts";

/** A single complete type. */
export interface Type {
  /** Its first character, but `{` for the whole of a dictionary `a{..}`. */
  readonly code: string;
  /** Its own signature. */
  readonly text: string;
  /** An array's element, a struct's fields, or a dictionary's key and value. */
  readonly children: readonly Type[];
}

const BASIC = "ybnqiuxtdhsog";
const cache = new BoundedCache(512, parse);

/** The complete types of a signature. It throws if the signature is not valid. */
export function parseSignature(signature: string): readonly Type[] {
  return cache.get(signature);
}

/** The type of a signature that must hold exactly one. */
export function parseType(signature: string): Type {
  const types = parseSignature(signature);
  if (types.length === 1) return types[0];
  throw badArgument(`The signature ${describe(signature)} must be one complete type.`);
}

function parse(signature: string): Type[] {
  let at = 0;
  const fail = (why: string): never => {
    throw badArgument(`The signature ${describe(signature)} is not valid: ${why}.`);
  };

  function next(arrays: number, structs: number): Type {
    if (arrays > MAX_SIGNATURE_DEPTH || structs > MAX_SIGNATURE_DEPTH) {
      fail(`arrays and structs may each nest ${MAX_SIGNATURE_DEPTH} deep`);
    }
    const start = at;
    const children: Type[] = [];
    let code = signature[at++] ?? fail("it ends inside a type");
    if (code === "a" && signature[at] === "{") {
      code = signature[at++];
      children.push(next(arrays + 1, structs), next(arrays + 1, structs));
      if (!BASIC.includes(children[0].code)) fail("a dictionary's key must be a basic type");
      if (signature[at++] !== "}") fail("a dictionary has one key and one value, as in a{sv}");
    } else if (code === "a") {
      children.push(next(arrays + 1, structs));
    } else if (code === "(") {
      do children.push(next(arrays, structs + 1)); while (signature[at] !== ")");
      at++;
    } else if (code !== "v" && !BASIC.includes(code)) {
      fail(`a type cannot start with ${describe(code)}`);
    }
    return { code, text: signature.slice(start, at), children };
  }

  if (typeof signature !== "string") fail("it is not a string");
  if (signature.length > MAX_NAME_LENGTH) fail(`it is longer than ${MAX_NAME_LENGTH} characters`);
  const types: Type[] = [];
  while (at < signature.length) types.push(next(0, 0));
  return types;
}

/** The boundary that values of `type` start on. */
export function alignmentOf({ code }: Type): number {
  return "ygv".includes(code) ? 1 : "nq".includes(code) ? 2 : "xtd(".includes(code) ? 8 : 4;
}

/** Whether all values of `type` have one size. dbus-daemon counts no depth for arrays of these. */
export function isFixed({ code }: Type): boolean {
  return "ybnqiuxtdh".includes(code);
}
