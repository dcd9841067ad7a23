import { describe, WireError } from "./errors.ts";
import { MAX_NAME_LENGTH } from "./limits.ts";
import {
  ALLOW_INTERACTIVE_AUTHORIZATION,
  BIG_ENDIAN,
  FIXED_HEADER,
  LITTLE_ENDIAN,
  type MessageType,
  NO_REPLY_EXPECTED,
  PROTOCOL_VERSION,
  type Received,
  REPLY_SERIAL,
  TEXT_FIELDS,
  type TextField,
  UNIX_FDS,
} from "./message.ts";
import { decodeText, Reader } from "./reader.ts";
import { enterArray, unmarshalOne } from "./unmarshal.ts";

const SLOTS = 256;
const NO_ARGS: unknown[] = [];

/** Recent values of one header field. A name that comes again is not decoded or checked again. */
class FieldReader {
  readonly #field: TextField;
  readonly #known = new Array<string | undefined>(SLOTS).fill(undefined);

  constructor(field: TextField) {
    this.#field = field;
  }

  read(reader: Reader, type: string): string {
    const field = this.#field, { bytes } = reader;
    expectType(type, field.type);
    const length = type === "g" ? reader.uint8() : reader.uint32();
    const start = reader.skipText(length);
    // Names differ most at their ends.
    let hash = length;
    for (let i = Math.max(length - 8, 0); i < length; i++) {
      hash = (hash * 31 + bytes[start + i]) | 0;
    }
    const known = this.#known[hash & (SLOTS - 1)];
    if (known?.length === length) {
      let i = 0;
      while (i < length && known.charCodeAt(i) === bytes[start + i]) i++;
      if (i === length) return known;
    }
    const text = decodeText(bytes.subarray(start, start + length));
    if (field.rule(text)) throw new WireError(`The ${field.name} ${describe(text)} is not valid.`);
    if (length <= MAX_NAME_LENGTH && text.length === length) this.#known[hash & (SLOTS - 1)] = text;
    return text;
  }
}

const [PATH, INTERFACE, MEMBER, ERROR_NAME, DESTINATION, SENDER, SIGNATURE] = TEXT_FIELDS
  .map((field) => new FieldReader(field));

const TYPES: readonly (MessageType | undefined)[] = [
  undefined,
  "method_call",
  "method_return",
  "error",
  "signal",
];

/**
 * A reader over the message that starts at `at`, or nothing if it has not all arrived. Its first 16
 * bytes are enough to refuse one that is over `maxSize`.
 */
export function frame(bytes: Uint8Array, at: number, maxSize: number): Reader | undefined {
  if (bytes.length - at < FIXED_HEADER) return undefined;
  const order = bytes[at];
  if ((order !== LITTLE_ENDIAN && order !== BIG_ENDIAN) || bytes[at + 3] !== PROTOCOL_VERSION) {
    throw new WireError("These bytes do not start a message of D-Bus version 1.");
  }
  const reader = new Reader(bytes, at, bytes.length, order === LITTLE_ENDIAN);
  reader.at = at + 4;
  const bodySize = reader.uint32();
  reader.at = at + 12;
  const size = FIXED_HEADER + 8 * Math.ceil(reader.uint32() / 8) + bodySize;
  if (size > maxSize) {
    throw new WireError(`A message of ${size} bytes is over the limit of ${maxSize}.`);
  }
  if (size > bytes.length - at) return undefined;
  reader.end = at + size;
  return reader;
}

/** Reads a framed message up to its body. The `type` of an unknown kind is `undefined`. */
export function readHeader(reader: Reader): Received {
  const { bytes, origin } = reader;
  const flags = bytes[origin + 2];
  reader.at = origin + 8;
  const message: Received = {
    type: TYPES[bytes[origin + 1]]!,
    serial: reader.uint32(),
    replySerial: undefined,
    sender: undefined,
    destination: undefined,
    path: undefined,
    interface: undefined,
    member: undefined,
    errorName: undefined,
    signature: "",
    args: NO_ARGS,
    noReply: (flags & NO_REPLY_EXPECTED) !== 0,
    interactive: (flags & ALLOW_INTERACTIVE_AUTHORIZATION) !== 0,
    size: reader.end - origin,
    descriptorCount: 0,
    lease: undefined,
  };
  if (bytes[origin + 1] === 0 || message.serial === 0) {
    throw new WireError("A message's type or serial is 0.");
  }
  const outer = enterArray(reader, 8);
  for (let seen = 0; reader.at < reader.end;) {
    reader.align(8);
    const code = reader.uint8();
    if (code <= UNIX_FDS) {
      if (code === 0 || seen & 1 << code) throw new WireError("A header field is 0 or repeated.");
      seen |= 1 << code;
    }
    readField(reader, message, code, reader.text(reader.uint8()));
  }
  reader.end = outer;
  reader.align(8);
  if (!isComplete(message)) throw new WireError(`A ${message.type} lacks a required header field.`);
  return message;
}

function readField(reader: Reader, message: Received, code: number, type: string): unknown {
  switch (code) {
    case 1:
      return message.path = PATH.read(reader, type);
    case 2:
      return message.interface = INTERFACE.read(reader, type);
    case 3:
      return message.member = MEMBER.read(reader, type);
    case 4:
      return message.errorName = ERROR_NAME.read(reader, type);
    case REPLY_SERIAL:
      expectType(type, "u");
      return message.replySerial = reader.uint32();
    case 6:
      return message.destination = DESTINATION.read(reader, type);
    case 7:
      return message.sender = SENDER.read(reader, type);
    case 8:
      return message.signature = SIGNATURE.read(reader, type);
    case UNIX_FDS:
      expectType(type, "u");
      return message.descriptorCount = reader.uint32();
    default:
      // Unknown fields must be accepted and ignored.
      return unmarshalOne(reader, type, 2);
  }
}

function expectType(type: string, expected: string): void {
  if (type === expected) return;
  throw new WireError(`A header field has the type ${describe(type)}, not "${expected}".`);
}

function isComplete(message: Received): boolean {
  switch (message.type) {
    case "method_call":
      return Boolean(message.path && message.member);
    case "signal":
      return Boolean(message.path && message.interface && message.member);
    case "method_return":
      return Boolean(message.replySerial);
    case "error":
      return Boolean(message.replySerial && message.errorName);
    default:
      return true;
  }
}
