// Compressing and inflating messages (RFC 7692 §7.2).

import type { Encoder, SharedBytes } from "@netrole/core";
import { ByteBuffer, encodeUtf8, Slab, writeUtf8 } from "@netrole/core/internal";
import { type Agreement, type CompressionSettings, DEFAULT_LEVEL } from "./deflate_offer.ts";
import { CloseCode, ProtocolError, tooBig } from "./errors.ts";
import { BINARY, COMPRESSED, FIN, type Payload, sharedFrame, sizeOf, TEXT } from "./frame.ts";
import { ZlibStream } from "./zlib_stream.ts";

/** The end of a sync flush, which is left off each message. */
const TAIL = Uint8Array.of(0, 0, 0xff, 0xff);
/** An empty block's header. It ends a message whose last fragment has nothing else to say. */
const EMPTY_BLOCK = Uint8Array.of(0);
/** How many idle streams of a kind are kept for the next message. */
const POOL_SIZE = 4;
/** Below this many bytes a code table of its own does not pay, and level 1 makes none. */
const TINY = 128;
/** The most bytes in the memory that messages pass through. Larger ones get their own. */
const SCRATCH_SIZE = 128 * 1024;

const outputs = new Slab();
let encoded: Uint8Array | undefined;
let gathered = new ByteBuffer();
const gather = (bytes: Uint8Array): void => gathered.append(bytes);

/** What was gathered, which is valid until more is. */
function takeGathered(): Uint8Array {
  const bytes = gathered.view();
  if (bytes.length > SCRATCH_SIZE) gathered = new ByteBuffer();
  else gathered.consume(bytes.length);
  return bytes;
}

function encode(text: string): Uint8Array {
  if (3 * text.length > SCRATCH_SIZE) return encodeUtf8(text);
  encoded ??= new Uint8Array(SCRATCH_SIZE);
  return encoded.subarray(0, writeUtf8(encoded, 0, text));
}

/** Lends streams to connections that keep no window between messages, so they own none. */
class Pool {
  readonly #idle: ZlibStream[] = [];
  readonly #create: () => ZlibStream;

  constructor(create: () => ZlibStream) {
    this.#create = create;
  }

  take(): ZlibStream {
    return this.#idle.pop() ?? this.#create();
  }

  give(stream: ZlibStream): void {
    if (stream.fault !== undefined || this.#idle.length === POOL_SIZE) return stream.close();
    stream.reset();
    this.#idle.push(stream);
  }
}

/** All that connections with the same window and level share. */
class Deflaters extends Pool {
  static readonly #all = new Map<number, Deflaters>();
  /** For tiny messages. A level other than the default was chosen, and so holds for those too. */
  readonly #quickest: Deflaters;

  private constructor(windowBits: number, level: number) {
    super(() => ZlibStream.deflater(windowBits, level));
    this.#quickest = level === DEFAULT_LEVEL ? Deflaters.of(windowBits, 1) : this;
  }

  static of(windowBits: number, level: number): Deflaters {
    const key = windowBits * 16 + level;
    const known = this.#all.get(key) ?? new Deflaters(windowBits, level);
    this.#all.set(key, known);
    return known;
  }

  /** Compresses a whole message with no history. */
  alone(payload: Payload): Uint8Array {
    const pool = payload.length < TINY ? this.#quickest : this;
    const stream = pool.take();
    const compressed = deflate(stream, payload, true);
    pool.give(stream);
    return compressed;
  }

  /** Frames a publication, so that every subscriber can read it. */
  readonly encoder: Encoder<SharedBytes> = ({ data }) =>
    sharedFrame(FIN | COMPRESSED | (typeof data === "string" ? TEXT : BINARY), this.alone(data));
}

const inflaters = new Pool(ZlibStream.inflater);

function deflate(stream: ZlibStream, payload: Payload, last: boolean): Uint8Array {
  if (payload.length === 0) return last ? EMPTY_BLOCK : new Uint8Array(0);
  stream.run(typeof payload === "string" ? encode(payload) : payload, gather);
  // A copy, as making room for its frame may have another message compressed.
  return outputs.copy(takeGathered().subarray(0, last ? -TAIL.length : undefined));
}

/** One connection's compression. It holds a zlib stream only while that has a window to keep. */
export class Deflate {
  readonly agreement: Agreement;
  readonly #threshold: number;
  readonly #deflaters: Deflaters | undefined;
  #deflater: ZlibStream | undefined;
  #inflater: ZlibStream | undefined;
  /** Whether the message that is arriving has had a final block. */
  #sawFinalBlock = false;

  constructor(agreement: Agreement, { level, threshold }: CompressionSettings) {
    this.agreement = agreement;
    this.#threshold = threshold;
    // zlib has no 256-byte window. Sending no compressed message at all honours that limit.
    const { sendWindowBits } = agreement;
    this.#deflaters = sendWindowBits > 8 ? Deflaters.of(sendWindowBits, level) : undefined;
  }

  /** Whether a message is worth compressing. One of unknown size is. */
  suits(payload?: Payload): boolean {
    return this.#deflaters !== undefined &&
      (payload === undefined || payload.length >= this.#threshold ||
        sizeOf(payload) >= this.#threshold);
  }

  /** Compresses a message, or one fragment of it. */
  compress(payload: Payload, last: boolean): Uint8Array {
    if (last && !this.#deflater && !this.agreement.sendTakeover) {
      return this.#deflaters!.alone(payload);
    }
    const compressed = deflate(this.#deflater ??= this.#deflaters!.take(), payload, last);
    if (last && !this.agreement.sendTakeover) this.#dropDeflater();
    return compressed;
  }

  /** The encoder of a publication. Sending that puts the peer's window ahead of ours, so ours goes. */
  takeSharedEncoder(): Encoder<SharedBytes> {
    this.#dropDeflater();
    return this.#deflaters!.encoder;
  }

  /** Inflates a part of a message. It throws a `ProtocolError`, or what `output` throws. */
  inflate(input: Uint8Array, output: (bytes: Uint8Array) => void): void {
    const stream = this.#inflater ??= inflaters.take();
    // RFC 7692 §7.2.3.4: a block may be marked final. What follows it is a new deflate stream.
    for (let left; (left = stream.run(input, output)) > 0; input = input.subarray(-left)) {
      this.#sawFinalBlock = true;
      stream.reset();
    }
    if (stream.fault === undefined) return;
    throw new ProtocolError(CloseCode.invalidData, "A compressed message cannot be inflated.");
  }

  /** Inflates what is left at the end of a message. `empty` says that it had no payload at all. */
  finishInflating(empty: boolean, output: (bytes: Uint8Array) => void): void {
    if (!empty) this.inflate(TAIL, output);
    if (this.#sawFinalBlock || !this.agreement.receiveTakeover) this.#dropInflater();
    this.#sawFinalBlock = false;
  }

  /** Inflates a whole message of at most `limit` bytes. They are valid until the next call here. */
  inflateWhole(input: Uint8Array, limit: number): Uint8Array {
    const output = (bytes: Uint8Array): void => {
      if (gathered.length + bytes.length > limit) throw tooBig(limit);
      gather(bytes);
    };
    try {
      if (input.length > 0) this.inflate(input, output);
      this.finishInflating(input.length === 0, output);
    } catch (error) {
      takeGathered();
      throw error;
    }
    return takeGathered();
  }

  /** The connection is over. */
  release(): void {
    this.#dropDeflater();
    this.#dropInflater();
  }

  #dropDeflater(): void {
    if (this.#deflater) this.#deflaters!.give(this.#deflater);
    this.#deflater = undefined;
  }

  #dropInflater(): void {
    if (this.#inflater) inflaters.give(this.#inflater);
    this.#inflater = undefined;
  }
}
