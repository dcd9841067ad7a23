/**
 * What one worker subscribes to, as a counting Bloom filter in shared memory. A publisher sees a
 * subscription the moment that it is made, and keeps no copy of any other worker's topics.
 */

const BITS = 21;
/** A counter that reaches this stays there, as it no longer knows how many it stands for. */
const STUCK = 255;
const FNV_BASIS = 0x811c9dc5 | 0, FNV_PRIME = 0x01000193, SLASH = 0x2f;
// Values that no code unit has, to keep the kinds of entry apart.
const TOPIC = 0x10000, FILTER = 0x10001, END = 0x10002, ONE_LEVEL = 0x10003, REST = 0x10004;

function mix(hash: number, unit: number): number {
  hash = Math.imul(hash ^ unit, FNV_PRIME);
  return hash ^ (hash >>> 15);
}

function mixText(hash: number, text: string, start = 0, end = text.length): number {
  for (let i = start; i < end; i++) hash = mix(hash, text.charCodeAt(i));
  return hash;
}

const first = (key: number): number => Math.imul(key, 0x9e3779b1) >>> (32 - BITS);
const second = (key: number): number => Math.imul(key, 0x85ebca6b) >>> (32 - BITS);

/** What a vhost's entries start from. */
export function vhostKey(vhost: string): number {
  return mixText(FNV_BASIS, vhost);
}

/** The entry for exactly one topic. */
export function topicKey(vhost: number, topic: string): number {
  return mixText(mix(vhost, TOPIC), topic);
}

/** One worker changes it, and all the others read it. */
export class Interests {
  readonly #counts: Uint8Array;
  /** How many filters it has. */
  readonly #filters: Int32Array;

  static allocate(): SharedArrayBuffer {
    return new SharedArrayBuffer(4 + (1 << BITS));
  }

  constructor(memory: SharedArrayBuffer) {
    this.#filters = new Int32Array(memory, 0, 1);
    this.#counts = new Uint8Array(memory, 4);
  }

  /** Adds or removes a topic or a filter. A filter has an entry for each level, like a trie. */
  change(vhost: number, name: string, isFilter: boolean, change: 1 | -1): void {
    if (!isFilter) return this.#count(topicKey(vhost, name), change);
    let key = mix(vhost, FILTER);
    for (const level of name.split("/")) {
      if (level === "+" || level === "#") key = mix(key, level === "+" ? ONE_LEVEL : REST);
      else key = mix(mixText(key, level), SLASH);
      this.#count(key, change);
    }
    this.#count(mix(key, END), change);
    Atomics.add(this.#filters, 0, change);
  }

  /** Whether it may have a subscriber to `topic`, whose `topicKey` is `key`. A "no" is certain. */
  wants(vhost: number, topic: string, key: number): boolean {
    if (this.#has(key)) return true;
    if (Atomics.load(this.#filters, 0) === 0) return false;
    return this.#matches(mix(vhost, FILTER), topic, 0, { steps: 1024 });
  }

  /** `budget` bounds the walk where the table is so full that most of it says yes. */
  #matches(key: number, topic: string, start: number, budget: { steps: number }): boolean {
    if (--budget.steps < 0) return true;
    // MQTT 5 §4.7.2: a filter that starts with a wildcard matches no topic that starts with "$".
    const wild = start > 0 || !topic.startsWith("$");
    if (wild && this.#has(mix(key, REST))) return true;
    if (start > topic.length) return this.#has(mix(key, END));
    const slash = topic.indexOf("/", start);
    const end = slash < 0 ? topic.length : slash;
    const exact = mix(mixText(key, topic, start, end), SLASH), any = mix(key, ONE_LEVEL);
    return (this.#has(exact) && this.#matches(exact, topic, end + 1, budget)) ||
      (wild && this.#has(any) && this.#matches(any, topic, end + 1, budget));
  }

  #has(key: number): boolean {
    const counts = this.#counts;
    return Atomics.load(counts, first(key)) !== 0 && Atomics.load(counts, second(key)) !== 0;
  }

  #count(key: number, change: 1 | -1): void {
    for (const at of [first(key), second(key)]) {
      if (this.#counts[at] !== STUCK) Atomics.add(this.#counts, at, change);
    }
  }
}
