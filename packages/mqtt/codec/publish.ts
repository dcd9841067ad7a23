/** PUBLISH and its acknowledgements, written in place. */

import type { Wsi } from "@netrole/core";
import { writeUtf8 } from "@netrole/core/internal";
import { headerOf, PUBLISH, type Version } from "./packet_type.ts";
import { varintSize, writeVarint } from "./writer.ts";

/** Where packets go: a wsi, or something that stands before one. */
export type Output = Pick<Wsi, "reserve" | "commit" | "write" | "writeShared">;

/** The parts of a PUBLISH that are the same whoever it is sent to. */
export interface Content {
  readonly topic: string;
  /** The topic's length in UTF-8. */
  readonly topicSize: number;
  /** Encoded properties, without their length. */
  readonly properties: Uint8Array;
  readonly payload: Uint8Array;
}

/** Up to this length, copying ASCII by hand beats the call into the runtime. */
const SHORT_TOPIC = 96;

/**
 * Lays out one PUBLISH at a time. It is reused, so that a message costs no object: call `plan`,
 * set any of the properties that vary by receiver, then `measure` and write.
 */
export class PublishLayout {
  /** Seconds of message expiry, or -1. */
  expiry = -1;
  /** The topic alias, or 0. */
  alias = 0;
  /** Whether the alias stands in for the topic. */
  omitTopic = false;
  identifiers: readonly number[] | undefined;
  #version: Version = 5;
  #flags = 0;
  #propertiesSize = 0;
  #remaining = 0;

  /** Starts a packet with these DUP, QoS and RETAIN flags. */
  plan(version: Version, flags: number): this {
    this.#version = version;
    this.#flags = flags;
    this.expiry = -1;
    this.alias = 0;
    this.omitTopic = false;
    this.identifiers = undefined;
    return this;
  }

  /** The size of the whole packet. */
  measure(content: Content): number {
    let remaining = (this.omitTopic ? 2 : 2 + content.topicSize) + (this.#flags & 6 ? 2 : 0);
    if (this.#version === 5) {
      let size = content.properties.length + (this.expiry < 0 ? 0 : 5) + (this.alias ? 3 : 0);
      if (this.identifiers) { for (const id of this.identifiers) size += 1 + varintSize(id); }
      this.#propertiesSize = size;
      remaining += varintSize(size) + size;
    }
    this.#remaining = remaining += content.payload.length;
    return 1 + varintSize(remaining) + remaining;
  }

  /** Where the packet identifier lies in the measured packet. */
  idOffset(content: Content): number {
    return 3 + varintSize(this.#remaining) + content.topicSize;
  }

  /** Writes all of the measured packet but its payload, and returns where that goes. */
  writeHead(bytes: Uint8Array, at: number, content: Content, id: number): number {
    bytes[at] = PUBLISH << 4 | this.#flags;
    at = writeVarint(bytes, at + 1, this.#remaining);
    const size = this.omitTopic ? 0 : content.topicSize;
    at = writeUint16(bytes, at, size);
    const { topic, properties } = content;
    if (size === topic.length && size <= SHORT_TOPIC) {
      for (let i = 0; i < size; i++) bytes[at + i] = topic.charCodeAt(i);
    } else if (size > 0) writeUtf8(bytes, at, topic);
    at += size;
    if (this.#flags & 6) at = writeUint16(bytes, at, id);
    if (this.#version === 4) return at;
    at = writeVarint(bytes, at, this.#propertiesSize);
    if (this.#propertiesSize === 0) return at;
    if (this.expiry >= 0) {
      bytes[at] = 0x02;
      at = writeUint16(bytes, writeUint16(bytes, at + 1, this.expiry >>> 16), this.expiry);
    }
    if (this.alias) {
      bytes[at] = 0x23;
      at = writeUint16(bytes, at + 1, this.alias);
    }
    if (this.identifiers) {
      for (const identifier of this.identifiers) {
        bytes[at] = 0x0b;
        at = writeVarint(bytes, at + 1, identifier);
      }
    }
    if (properties.length > 0) bytes.set(properties, at);
    return at + properties.length;
  }

  /** Sends the packet, which measured `size`. */
  send(output: Output, size: number, content: Content, id: number): void {
    const { bytes, start } = output.reserve(size);
    bytes.set(content.payload, this.writeHead(bytes, start, content, id));
    output.commit(start + size);
  }
}

/** Writes a two-byte integer at `at`, and returns where it ends. */
export function writeUint16(bytes: Uint8Array, at: number, value: number): number {
  bytes[at] = value >>> 8;
  bytes[at + 1] = value;
  return at + 2;
}

/** Sends a PUBACK, PUBREC, PUBREL or PUBCOMP. MQTT 3.1.1 has no room for the reason. */
export function sendAck(
  output: Output,
  version: Version,
  type: number,
  id: number,
  reasonCode: number,
): void {
  const { bytes, start } = output.reserve(5);
  const length = version === 5 && reasonCode !== 0 ? 3 : 2;
  bytes[start] = headerOf(type);
  bytes[start + 1] = length;
  writeUint16(bytes, start + 2, id);
  bytes[start + 4] = reasonCode;
  output.commit(start + 2 + length);
}
