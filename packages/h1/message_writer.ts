import { type SendResult, SharedBytes, UsageError, type Wsi } from "@netrole/core";
import { encodeUtf8, writeLatin1, writeUtf8 } from "@netrole/core/internal";
import type { Field } from "@netrole/http";
import { lengthMismatch } from "@netrole/http/internal";
import type { Framing } from "./framing.ts";
import { OutgoingHead } from "./outgoing_head.ts";

/** A body up to this size shares its head's write. */
const INLINE = 16 * 1024;

/** Writes a head, and a whole body after it. `lasting` says that `body` will never change. */
export function writeMessage(
  wsi: Wsi,
  head: OutgoingHead,
  body: string | Uint8Array = "",
  lasting: boolean = false,
): void {
  const inline = body.length <= INLINE;
  const room = !inline ? 0 : typeof body === "string" ? 3 * body.length : body.length;
  const { bytes, start } = wsi.reserve(head.size + room);
  let end = head.writeTo(bytes, start);
  if (inline && typeof body === "string") {
    end = writeUtf8(bytes, end, body);
  } else if (inline) {
    bytes.set(body as Uint8Array, end);
    end += body.length;
  }
  wsi.commit(end);
  if (inline) return;
  if (typeof body === "string") wsi.writeShared(new SharedBytes(encodeUtf8(body)));
  else if (lasting) wsi.writeShared(new SharedBytes(body));
  else wsi.write(body);
}

/** Puts the framing on one streamed body. */
export class BodyWriter {
  readonly #wsi: Wsi;
  readonly #framing: Framing;
  #written = 0;

  constructor(wsi: Wsi, framing: Framing) {
    this.#wsi = wsi;
    this.#framing = framing;
  }

  write(chunk: Uint8Array): SendResult {
    const framing = this.#framing;
    if (typeof framing === "number" && this.#written + chunk.length > framing) {
      throw lengthMismatch(framing, "more");
    }
    this.#written += chunk.length;
    // An empty chunk would end the body.
    if (framing !== "chunked" || chunk.length === 0) return this.#wsi.write(chunk);
    const sizeLine = `${chunk.length.toString(16)}\r\n`;
    const inline = chunk.length <= INLINE;
    const { bytes, start } = this.#wsi.reserve(sizeLine.length + (inline ? chunk.length + 2 : 0));
    const at = writeLatin1(bytes, start, sizeLine);
    if (!inline) {
      this.#wsi.commit(at);
      this.#wsi.write(chunk);
      return this.#wsi.write(CRLF);
    }
    bytes.set(chunk, at);
    return this.#wsi.commit(writeLatin1(bytes, at + chunk.length, "\r\n"));
  }

  /** Only chunks can carry trailers. An HTTP/1.0 peer goes without. */
  end(trailers: readonly Field[]): void {
    const framing = this.#framing;
    if (framing === "chunked") writeMessage(this.#wsi, new OutgoingHead("0", trailers));
    if (typeof framing !== "number") return;
    if (this.#written < framing) throw lengthMismatch(framing, this.#written);
    if (trailers.length > 0) {
      throw new UsageError("invalid_argument", "Trailers cannot follow a Content-Length. Drop it.");
    }
  }
}

const CRLF = Uint8Array.of(13, 10);
