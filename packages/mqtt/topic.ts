import { TopicError } from "@netrole/core";
import { encodeUtf8, filterFault, FilterTree } from "@netrole/core/internal";
import type { Reader } from "./codec/reader.ts";
import { Reason, violation } from "./codec/reason.ts";
import { isSendable } from "./codec/writer.ts";

const SLASH = 0x2f, PLUS = 0x2b, HASH = 0x23;

/** Longer topics are not cached, which bounds the cache's memory. */
const MAX_CACHED = 256;

/** A valid topic name, which remembers the filters that last matched it. */
export class Topic<Value = unknown> {
  readonly name: string;
  /** Its length in UTF-8. */
  readonly size: number;
  /** How many levels it has. */
  readonly depth: number;
  matches: readonly Value[] | undefined;
  epoch = -1;

  private constructor(name: string, size: number, depth: number) {
    this.name = name;
    this.size = size;
    this.depth = depth;
  }

  /** The topic called `name`, or nothing if no message may have that name (MQTT 5 §4.7.3). */
  static parse<Value>(name: string): Topic<Value> | undefined {
    let depth = 1;
    let bits = 0;
    for (let i = 0; i < name.length; i++) {
      const code = name.charCodeAt(i);
      if (code === SLASH) depth++;
      else if (code === PLUS || code === HASH || code === 0) return undefined;
      bits |= code;
    }
    if (bits >= 0x80 && !name.isWellFormed()) return undefined;
    const size = bits < 0x80 ? name.length : encodeUtf8(name).length;
    return size === 0 || size > 0xffff ? undefined : new Topic(name, size, depth);
  }

  /** The topic that the calling program named. */
  static given<Value>(name: string): Topic<Value> {
    const topic = typeof name === "string" ? Topic.parse<Value>(name) : undefined;
    if (topic) return topic;
    const message = `${quote(name)} is no topic to publish to: that is 1 to 65535 bytes of ` +
      `text, without "+", "#" or U+0000.`;
    throw new TopicError("invalid_topic", message);
  }

  /** The topic that the peer named. */
  static received<Value>(name: string): Topic<Value> {
    const topic = Topic.parse<Value>(name);
    if (topic) return topic;
    throw violation(`${quote(name)} is no topic name`, Reason.topicNameInvalid);
  }
}

/** A name as it appears in a message. */
export function quote(name: string): string {
  const text = String(name);
  return JSON.stringify(text.length > 100 ? `${text.slice(0, 100)}…` : text);
}

/** Topics that were read lately, so that a familiar one costs no decoding, check or match. */
export class TopicCache<Value> {
  readonly #slots: (Topic<Value> | undefined)[];
  /** The hash that last missed each slot. */
  readonly #missed: Int32Array;

  /** `size` is a power of two. */
  constructor(size: number) {
    this.#slots = new Array(size).fill(undefined);
    this.#missed = new Int32Array(size);
  }

  /** Reads a topic name, or nothing if it is empty. */
  read(reader: Reader): Topic<Value> | undefined {
    const size = reader.uint16();
    if (size === 0) return undefined;
    const { bytes } = reader;
    const start = reader.skip(size);
    let hash = 0;
    if (size <= MAX_CACHED) {
      for (let i = 0; i < size; i++) {
        hash = hash * 31 + bytes[start + i] | 0;
      }
    }
    const slot = hash & this.#slots.length - 1;
    const known = this.#slots[slot];
    if (known?.size === size) {
      const { name } = known;
      let same = 0;
      while (same < size && name.charCodeAt(same) === bytes[start + same]) same++;
      if (same === size) return known;
    }
    reader.at = start - 2;
    const topic = Topic.received<Value>(reader.text());
    // A topic is kept on its second miss, so that those used once neither evict nor grow old.
    const again = this.#missed[slot] === hash;
    this.#missed[slot] = hash;
    // Only in ASCII is a code unit a byte, as the comparison above takes it to be.
    if (again && size <= MAX_CACHED && size === topic.name.length) this.#slots[slot] = topic;
    return topic;
  }
}

/** The aliases that the peer has set on one connection (MQTT 5 §3.3.2.3.4). */
export class TopicAliases<Value> {
  readonly #maximum: number;
  #topics: Map<number, Topic<Value>> | undefined;

  constructor(maximum: number) {
    this.#maximum = maximum;
  }

  /** The topic of a PUBLISH that has a name, an alias or both. */
  resolve(topic: Topic<Value> | undefined, alias: number | undefined): Topic<Value> {
    if (alias !== undefined) {
      if (alias === 0 || alias > this.#maximum) {
        throw violation(`topic alias ${alias} is out of range`, Reason.topicAliasInvalid);
      }
      if (topic) (this.#topics ??= new Map()).set(alias, topic);
      else topic = this.#topics?.get(alias);
    }
    if (!topic) throw violation("a message has neither a topic nor a known alias");
    return topic;
  }
}

/** Values by filter. A topic's matches are worked out again only after a filter comes or goes. */
export class Matcher<Value> {
  readonly #tree = new FilterTree<Value>();
  #epoch = 0;

  get(filter: string): Value | undefined {
    return this.#tree.get(filter);
  }

  set(filter: string, value: Value): void {
    this.#tree.set(filter, value);
    this.#epoch++;
  }

  delete(filter: string): void {
    this.#tree.delete(filter);
    this.#epoch++;
  }

  match(topic: Topic<Value>): readonly Value[] {
    if (topic.epoch !== this.#epoch) {
      topic.matches = this.#tree.match(topic.name);
      topic.epoch = this.#epoch;
    }
    return topic.matches!;
  }
}

/** A filter, taken apart. */
export interface ParsedFilter {
  /** The name in `$share/NAME/…`. */
  readonly group: string | undefined;
  /** The part that matches topics. */
  readonly pattern: string;
  /** What is wrong with it, if anything is. */
  readonly fault: string | undefined;
}

/** Takes a filter apart, and checks it (MQTT 5 §4.7.1 and §4.8.2). */
export function parseFilter(filter: string): ParsedFilter {
  const [, group, pattern = filter] = /^\$share\/([^/+#]+)\/(.+)$/s.exec(filter) ?? [];
  let fault = filterFault(pattern);
  if (group === undefined && filter.startsWith("$share/")) {
    fault = "a shared subscription is $share/GROUP/FILTER";
  } else if (!isSendable(filter) || encodeUtf8(filter).length > 0xffff) {
    fault = "it is not text of at most 65535 bytes, without U+0000";
  }
  return { group, pattern, fault };
}
