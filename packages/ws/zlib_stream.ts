import { constants, createDeflateRaw, createInflateRaw } from "node:zlib";

const OUTPUT = new Uint8Array(64 * 1024);
const FLUSH = constants.Z_SYNC_FLUSH;
/** Deno 2.8 must be handed the state with each write. Node aborts on any extra argument. */
const IS_DENO = typeof Deno !== "undefined";

/** The parts of a `node:zlib` stream that its own synchronous functions use. */
interface Internals {
  readonly _handle: {
    onerror: (message: string) => void;
    writeSync(
      flush: number,
      input: Uint8Array,
      inputStart: number,
      inputLength: number,
      output: Uint8Array,
      outputStart: number,
      outputLength: number,
      state?: Uint32Array,
    ): void;
  };
  /** The room left in the output, and the input left unread. */
  readonly _writeState: Uint32Array;
  reset(): void;
  close(): void;
}

/**
 * A raw deflate or inflate stream that runs synchronously and keeps its window between calls.
 * `node:zlib` has no public way to do both, so this drives the stream's handle.
 */
export class ZlibStream {
  readonly #stream: Internals;
  #fault: string | undefined;

  private constructor(stream: unknown) {
    this.#stream = stream as Internals;
    // Bad input does not throw; it calls this.
    this.#stream._handle.onerror = (message) => this.#fault = message;
  }

  static deflater(windowBits: number, level: number): ZlibStream {
    return new ZlibStream(createDeflateRaw({ windowBits, level, chunkSize: 64 }));
  }

  static inflater(): ZlibStream {
    return new ZlibStream(createInflateRaw({ chunkSize: 64 }));
  }

  /** What was wrong with the input, if anything was. The stream is then of no more use. */
  get fault(): string | undefined {
    return this.#fault;
  }

  /**
   * Runs `input` through with a sync flush. Each piece of output is valid during its call only.
   * Returns how many bytes were left unread, which happens after a final block.
   */
  run(input: Uint8Array, output: (bytes: Uint8Array) => void): number {
    const { _handle: handle, _writeState: state } = this.#stream;
    for (let left = input.length;;) {
      const start = input.length - left;
      if (IS_DENO) handle.writeSync(FLUSH, input, start, left, OUTPUT, 0, OUTPUT.length, state);
      else handle.writeSync(FLUSH, input, start, left, OUTPUT, 0, OUTPUT.length);
      if (this.#fault !== undefined) return 0;
      const room = state[0];
      left = state[1];
      if (room < OUTPUT.length) output(OUTPUT.subarray(0, OUTPUT.length - room));
      if (room > 0) return left;
    }
  }

  /** Forgets the window. */
  reset(): void {
    this.#stream.reset();
  }

  close(): void {
    this.#stream.close();
  }
}
