import { Buffer } from "node:buffer";

const EDGES = [0, 1, 2, 7, 8, 125, 126, 127, 128, 255, 256, 16_383, 16_384, 65_535, 65_536]
  .concat(2 ** 24 - 1, 2 ** 28 - 1, 2 ** 31 - 1, 2 ** 31, 2 ** 32 - 1, 2 ** 32, 2 ** 53);

/** What tends to trip a parser of text, as bytes. */
const TRAPS = [
  ...`\0\t\n\r "'\\/%:;,=.*+-#$&?@<>[]{}()\x1b\x7f\x80\xa0\xff`,
  ..."\r\n .. %00 %2e %zz %ff \\u \\ud800 -1 1e999 0x10 99999999999999999999 ${".split(" "),
  ..."__proto__ constructor toString \xef\xbb\xbf \xed\xa0\x80 \xe2\x80\xa8 \xc4\xb0".split(" "),
  "\xc3\xa9",
  "\xf0\x9f\x98\x80",
];

/** Joins numbers as bytes, text as Latin-1, and lists of either. What is false is left out. */
export function join(...parts) {
  return Buffer.concat(parts.map((part) => {
    if (part instanceof Uint8Array) return part;
    if (Array.isArray(part)) return join(...part);
    return typeof part === "number" ? Buffer.of(part) : Buffer.from(part || "", "latin1");
  }));
}

/** A big-endian number of `size` bytes. */
export function be(size, value) {
  const bytes = Buffer.alloc(8);
  bytes.writeBigUInt64BE(BigInt.asUintN(64, BigInt(value)));
  return bytes.subarray(8 - size);
}

/** A little-endian number of `size` bytes. */
export const le = (size, value) => be(size, value).reverse();

/** Makes one input of several messages, for a parser that is not fed a stream. */
export const pack = (messages) => messages.map((it) => [be(2, (it = join(it)).length), it]);

/** The messages of {@link pack}. Any bytes are some messages, so an input can be mutated. */
export function unpack(input) {
  const messages = [];
  for (let at = 0; at + 2 <= input.length;) {
    messages.push(input.subarray(at + 2, at += 2 + input.readUInt16BE(at)));
  }
  return messages;
}

/** Seeded choices. A generator describes valid input, and the methods that may slip spoil it. */
export class Random {
  /** How likely each field is to be spoilt. */
  slips = 0;
  #state;

  constructor(seed) {
    this.#state = seed;
  }

  /** A whole number below `limit`, by SplitMix32. */
  below(limit) {
    let z = this.#state = this.#state + 0x9e3779b9 | 0;
    z = Math.imul(z ^ z >>> 16, 0x85ebca6b);
    z = Math.imul(z ^ z >>> 13, 0xc2b2ae35);
    return Math.floor(((z ^ z >>> 16) >>> 0) / 2 ** 32 * limit);
  }

  chance(odds = 0.5) {
    return this.below(1e6) < odds * 1e6;
  }

  slip() {
    return this.chance(this.slips);
  }

  /** One of `choices`. A function is called. */
  pick(...choices) {
    const choice = choices[this.below(choices.length)];
    return typeof choice === "function" ? choice() : choice;
  }

  /** From `least` to `most` results of `make`. */
  some(least, most, make) {
    return Array.from({ length: least + this.below(most - least + 1) }, (_, index) => make(index));
  }

  bytes(most, least = 0) {
    return Buffer.from(this.some(least, most, () => this.pick(0, this.below(8), this.below(256))));
  }

  edge() {
    return this.pick(...EDGES);
  }

  /** One of `values`, or by a slip a number that is near it or at some edge. */
  number(...values) {
    const value = this.pick(...values);
    return this.slip() ? this.pick(value + 1, value - 1, this.edge()) : value;
  }

  /** One of the words that `|` parts, mutated by a slip. */
  word(words) {
    return this.part(this.pick(...words.split("|"))).toString("latin1");
  }

  /** The parts joined, and mutated by a slip. A frame around them is still sound. */
  part(...parts) {
    return this.slip() ? this.mutate(join(parts)) : join(parts);
  }

  /** The parts after their length, in `size` bytes. Either may slip. */
  sized(size, parts, order = be) {
    const body = this.part(parts);
    return join(order(size, this.number(body.length)), body);
  }

  /** `value` with members lost, renamed or of another type, by slips. */
  json(value) {
    if (this.chance(this.slips / 2)) {
      const odd = [null, true, -1, 0.5, 1e300, "", [], {}, [value], { toString: 1 }];
      return this.pick(...odd, this.edge(), this.pick(...TRAPS));
    }
    if (typeof value === "string") return this.part(value).toString();
    if (typeof value === "number") return this.number(value);
    if (Array.isArray(value)) return value.map((item) => this.json(item));
    if (!value || typeof value !== "object") return value;
    const rare = () => this.chance(this.slips / 4);
    return Object.fromEntries(
      Object.entries(value).filter(() => !rare())
        .map(([key, item]) => [rare() ? this.pick(...TRAPS) : key, this.json(item)]),
    );
  }

  /** The UTF-8 of {@link json}. */
  document(value) {
    return Buffer.from(JSON.stringify(this.json(value)));
  }

  /** `bytes` with one change. */
  mutate(bytes) {
    const at = this.below(bytes.length + 1), end = at + 1 + this.below(this.pick(2, 8, 64));
    const splice = (count, ...put) => join(bytes.subarray(0, at), put, bytes.subarray(at + count));
    const size = this.pick(1, 2, 4);
    return this.pick(
      () => splice(1, bytes[at] ^ 1 << this.below(8)),
      () => splice(size, (this.chance() ? be : le)(size, this.edge())),
      () => splice(this.below(2), this.pick(...TRAPS)),
      () => splice(0, this.pick(...TRAPS).repeat(this.pick(1, 2, 40, 300))),
      () => splice(0, this.bytes(8, 1)),
      () => splice(0, Array(this.pick(1, 2, 70)).fill(bytes.subarray(at, end))),
      () => splice(0, bytes.subarray(this.below(bytes.length)).subarray(0, end - at)),
      () => splice(end - at),
      () => splice(bytes.length),
      () => join(this.pick(...TRAPS)),
    );
  }

  /** Makes `parts` longer by any size: by repeating one of them, a run of bytes, or a trap. */
  stretcher(parts) {
    const repeat = (before, piece, after) => (size) =>
      join(before, piece.length > 0 && Buffer.alloc(size - size % piece.length, piece), after);
    if (Array.isArray(parts) && parts.length > 0) {
      const at = this.below(parts.length), part = parts[at];
      const inner = this.chance(0.3) ? repeat(part, join(part), "") : this.stretcher(part);
      return (size) => join(parts.slice(0, at), inner(size), parts.slice(at + 1));
    }
    const bytes = join(parts), at = this.below(bytes.length + 1);
    const piece = this.chance(0.4)
      ? join(this.pick(" ", "0", "/", "a", this.pick(...TRAPS)))
      : bytes.subarray(at, at + this.pick(1, 2, 1 + this.below(60)));
    return repeat(bytes.subarray(0, at), piece, [this.pick("", "", "!"), bytes.subarray(at)]);
  }
}
