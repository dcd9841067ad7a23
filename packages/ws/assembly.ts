import { ByteBuffer, copyBytes, decodeUtf8 } from "@netrole/core/internal";
import { IncomingBody } from "@netrole/http/internal";
import type { Deflate } from "./deflate.ts";
import { tooBig } from "./errors.ts";
import { COMPRESSED, OPCODE, TEXT } from "./frame.ts";
import { advanceKey, mask } from "./mask.ts";
import type { Session } from "./session.ts";
import { Utf8Checker } from "./utf8.ts";

/** Compressed input can grow a thousandfold, so a streamed message is inflated this much at a time. */
const INFLATE_STEP = 1024;

/** A message that is fragmented, compressed, streamed, or cut by the end of a read. */
export class Assembly {
  readonly #session: Session;
  readonly #text: Utf8Checker | undefined;
  readonly #deflate: Deflate | undefined;
  /** It grows with what has come, and not by what a frame's header claims. */
  #buffer = new ByteBuffer();
  /** Set once the message has proved large enough to be streamed. */
  #stream: IncomingBody | undefined;
  /** The payload's bytes so far, as declared on the wire, and as they are delivered. */
  #declared = 0;
  #size = 0;
  #remaining = 0;
  #key = 0;
  #final = false;

  /** `first` is the first byte of the message's first frame. */
  constructor(session: Session, first: number) {
    this.#session = session;
    this.#text = (first & OPCODE) === TEXT ? new Utf8Checker() : undefined;
    this.#deflate = first & COMPRESSED ? session.deflate : undefined;
  }

  /** Whether the next byte is payload. */
  get midFrame(): boolean {
    return this.#remaining > 0;
  }

  beginFrame(final: boolean, size: number, key: number): void {
    const { maxMessageSize } = this.#session.endpoint;
    this.#declared += size;
    if (this.#declared > maxMessageSize) throw tooBig(maxMessageSize);
    this.#final = final;
    this.#remaining = size;
    this.#key = key;
    if (size === 0 && final) this.#finish();
  }

  /** Takes payload from `at` on, and returns where it stopped. */
  read(bytes: Uint8Array, at: number): number {
    const step = this.#deflate && this.#session.endpoint.protocol.stream ? INFLATE_STEP : Infinity;
    const end = Math.min(bytes.length, at + Math.min(this.#remaining, step));
    if (this.#key !== 0) mask(bytes, at, end, this.#key, bytes, at);
    this.#key = advanceKey(this.#key, end - at);
    this.#remaining -= end - at;
    if (this.#deflate) this.#deflate.inflate(bytes.subarray(at, end), (part) => this.#add(part));
    else this.#add(bytes.subarray(at, end));
    this.#offerStream();
    if (this.#remaining === 0 && this.#final) this.#finish();
    return end;
  }

  /** The rest will never come. */
  fail(error: unknown): void {
    this.#stream?.fail(error);
  }

  #add(part: Uint8Array): void {
    const { maxMessageSize } = this.#session.endpoint;
    this.#size += part.length;
    if (this.#size > maxMessageSize) throw tooBig(maxMessageSize);
    this.#text?.push(part);
    if (this.#stream) return this.#stream.push(part);
    // A message of known size takes few steps, as each leaves garbage behind.
    if (this.#final && !this.#deflate) this.#buffer.append(part, this.#declared, 8 * this.#size);
    else this.#buffer.append(part, maxMessageSize);
  }

  /** It is kept apart from `#add`, as the handler must not run while zlib's output is in use. */
  #offerStream(): void {
    const session = this.#session;
    if (this.#stream || this.#size <= session.endpoint.wholeSize) return;
    this.#stream = new IncomingBody({
      pause: () => session.hold(),
      resume: () => session.unhold(),
    });
    this.#stream.push(this.#buffer.view());
    this.#buffer = new ByteBuffer();
    session.receiveStream(this.#stream, this.#text ? "text" : "binary");
  }

  #finish(): void {
    this.#deflate?.finishInflating(this.#declared === 0, (part) => this.#add(part));
    this.#text?.end();
    this.#offerStream();
    this.#session.assembly = undefined;
    if (this.#stream) return this.#session.endStream(this.#stream);
    const bytes = this.#buffer.view();
    if (this.#text) return this.#session.receive(decodeUtf8(bytes, 0, bytes.length));
    // A message that is kept should not keep spare room, and an empty one shares no buffer.
    const exact = bytes.length > 0 && bytes.length === bytes.buffer.byteLength;
    this.#session.receive(exact ? bytes : copyBytes(bytes));
  }
}
