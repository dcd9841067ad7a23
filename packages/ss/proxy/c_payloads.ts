import { Sul, type Wsi } from "@netrole/core";
import { copyBytes } from "@netrole/core/internal";
import { END, START, WHOLE } from "../backend.ts";
import { C_PAYLOAD_SIZE, Flag, ToClient, writePayload } from "./frames.ts";

/** Milliseconds that the last frame of an unfinished message waits for the message to end. */
const HOLD = 2;

const OPENING = START | Flag.RELATED_START;
const CLOSING = END | Flag.RELATED_END;

/**
 * Frames payloads around two faults of libwebsockets' client. Where a frame spans two of its reads,
 * it reports the frame's flags for both halves. And once it has had an empty payload, it drops the
 * first half of such frames.
 */
export class CPayloads {
  /** The stream type that libwebsockets' proxy would name on a reply, once the ride is over. */
  rider: string | undefined;
  readonly #wsi: Wsi;
  readonly #release: Sul;
  #held: { bytes: Uint8Array; flags: number } | undefined;
  /** Whether the client has had an empty payload, from which it never recovers. */
  #lossy = false;

  constructor(wsi: Wsi) {
    this.#wsi = wsi;
    // A congested link has paused the peer, so the end cannot come until `wait` is called again.
    this.#release = new Sul(wsi.context.scheduler, () => wsi.congested || this.flush());
  }

  /** Writes a piece of a message. */
  write(bytes: Uint8Array, flags: number): void {
    if (bytes.length === 0 && flags === 0) return;
    if (this.#held && bytes.length === 0 && flags === END) {
      bytes = this.#held.bytes;
      flags |= this.#held.flags;
      this.#held = undefined;
    }
    this.flush();
    const lead = (size: number): void => {
      if (size <= 0) return;
      this.#emit(bytes.subarray(0, size), flags & ~CLOSING);
      bytes = bytes.subarray(size);
      flags &= ~OPENING;
    };
    // A message of several frames has its flags on single bytes, which no read can split.
    if (flags & START && bytes.length > C_PAYLOAD_SIZE) lead(1);
    if (flags & END && !(flags & START)) lead(bytes.length - 1);
    if (flags & END || bytes.length === 0) return this.#emit(bytes, flags);
    lead(bytes.length - C_PAYLOAD_SIZE);
    this.#held = { bytes: copyBytes(bytes), flags };
    this.wait();
  }

  /** Gives a frame that is held its time again. */
  wait(): void {
    if (this.#held) this.#release.schedule(HOLD * 1000);
  }

  /** Writes what is held, as it must be before any other frame. */
  flush(): void {
    const held = this.#held;
    this.#held = undefined;
    this.#release.cancel();
    if (held) this.#emit(held.bytes, held.flags);
  }

  #emit(bytes: Uint8Array, flags: number): void {
    // No read can split one byte. A short message stays whole, as C programs parse it in one call.
    const size = this.#lossy && (flags & WHOLE) !== WHOLE ? 1 : C_PAYLOAD_SIZE;
    writePayload(this.#wsi, ToClient.PAYLOAD, bytes, flags, size, this.rider);
    if (bytes.length === 0) this.#lossy = true;
  }
}
