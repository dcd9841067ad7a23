import type { SendResult, Wsi } from "@netrole/core";
import type { DescriptorChannel } from "@netrole/net/internal";
import { BoundedCache } from "./bounded_cache.ts";
import { badArgument } from "./errors.ts";
import { MAX_ARRAY_SIZE, MAX_MESSAGE_SIZE } from "./limits.ts";
import {
  BIG_ENDIAN,
  type Fields,
  FIXED_HEADER,
  LITTLE_ENDIAN,
  PROTOCOL_VERSION,
  REPLY_SERIAL,
  TEXT_FIELDS,
  type TextField,
  UNIX_FDS,
} from "./message.ts";
import { checkName } from "./names.ts";
import { tooLarge, Writer } from "./writer.ts";

/** A header field, checked and laid out. Every field starts on 8 bytes, so it fits anywhere. */
interface Encoded {
  readonly padded: Uint8Array;
  readonly padding: number;
}

// A bus disconnects whoever sends these: libraries keep them for messages to themselves.
const RESERVED = ["/org/freedesktop/DBus/Local", "org.freedesktop.DBus.Local"];
const UINT32 = 0x75;

function encodeField(
  { name, code, type, rule }: TextField,
  text: string,
  little: boolean,
): Encoded {
  checkName(name === "errorName" ? "error's name" : name, text, rule);
  if (code <= 2 && text.startsWith(RESERVED[code - 1])) {
    throw badArgument(`The ${name} "${text}" is reserved, and cannot be sent.`);
  }
  const writer = Writer.borrow(little);
  writer.uint8(code);
  writer.signature(type);
  if (type === "g") writer.signature(text);
  else writer.string(text);
  const end = writer.at, size = writer.claim(8, 0);
  const padded = writer.bytes.slice(0, size);
  writer.giveBack();
  return { padded, padding: size - end };
}

/** For each byte order, a cache for each of `TEXT_FIELDS`. Programs send the same few names. */
const [BIG, LITTLE] = [false, true].map((little) =>
  TEXT_FIELDS.map((field) => new BoundedCache(1024, (text) => encodeField(field, text, little)))
);

/** Sends the message whose body `body` holds, building it in the connection's own buffer. */
export function writeMessage(
  wsi: Pick<Wsi, "reserve" | "commit">,
  channel: DescriptorChannel | undefined,
  type: number,
  flags: number,
  serial: number,
  fields: Fields,
  signature: string,
  body: Writer,
): SendResult {
  const { little, descriptors } = body;
  const { path, interface: name, member, errorName, destination, replySerial } = fields;
  const caches = little ? LITTLE : BIG;
  const texts: Encoded[] = [];
  if (path !== undefined) texts.push(caches[0].get(path));
  if (name !== undefined) texts.push(caches[1].get(name));
  if (member !== undefined) texts.push(caches[2].get(member));
  if (errorName !== undefined) texts.push(caches[3].get(errorName));
  if (destination !== undefined) texts.push(caches[4].get(destination));
  if (signature !== "") texts.push(caches[6].get(signature));

  let fieldsSize = (replySerial ? 8 : 0) + (descriptors ? 8 : 0), padding = 0;
  for (const text of texts) {
    fieldsSize += text.padded.length;
    padding = text.padding;
  }
  const size = FIXED_HEADER + fieldsSize + body.at;
  if (size > MAX_MESSAGE_SIZE || fieldsSize > MAX_ARRAY_SIZE) throw tooLarge();
  if (descriptors) channel!.attach(descriptors);

  const { bytes, start } = wsi.reserve(size);
  bytes[start] = little ? LITTLE_ENDIAN : BIG_ENDIAN;
  bytes[start + 1] = type;
  bytes[start + 2] = flags;
  bytes[start + 3] = PROTOCOL_VERSION;
  putUint32(bytes, start + 4, body.at, little);
  putUint32(bytes, start + 8, serial, little);
  putUint32(bytes, start + 12, fieldsSize - padding, little);
  let at = start + FIXED_HEADER;
  if (replySerial) at = putNumberField(bytes, at, REPLY_SERIAL, replySerial, little);
  if (descriptors) at = putNumberField(bytes, at, UNIX_FDS, descriptors.length, little);
  for (const { padded } of texts) {
    bytes.set(padded, at);
    at += padded.length;
  }
  if (body.at > 32) bytes.set(body.bytes.subarray(0, body.at), at);
  else for (let i = 0; i < body.at; i++) bytes[at + i] = body.bytes[i];
  return wsi.commit(start + size);
}

function putNumberField(
  bytes: Uint8Array,
  at: number,
  code: number,
  value: number,
  little: boolean,
): number {
  putUint32(bytes, at, code | 1 << 8 | UINT32 << 16, true);
  putUint32(bytes, at + 4, value, little);
  return at + 8;
}

function putUint32(bytes: Uint8Array, at: number, value: number, little: boolean): void {
  const flip = little ? 0 : 3;
  for (let i = 0; i < 4; i++) bytes[at + (i ^ flip)] = value >>> (8 * i);
}
