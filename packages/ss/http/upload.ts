import { concatBytes, copyBytes, encodeUtf8, Fifo } from "@netrole/core/internal";
import type { Field } from "@netrole/http";
import { END, START } from "../backend.ts";
import type { Metadata } from "../client/binding.ts";
import { OVERHEAD } from "../outgoing.ts";
import type { Policy, StreamType } from "../policy/model.ts";

/** A body that is sent in pieces is kept up to this many bytes, to be sent again if it has to. */
const MAX_REPLAY = 1024 * 1024;
/** No more is taken while this many bytes wait for the connection. */
const HIGH_WATERMARK = 256 * 1024;

/** The body of one request: a message, or with `rideshare` several, framed as the policy says. */
export class Upload {
  /** The stream's metadata when the body began. */
  readonly metadata: Metadata;
  /** Called when there is room again. */
  onRoom: (() => void) | undefined;
  ended = false;
  readonly #policy: Policy;
  readonly #type: StreamType;
  readonly #boundary: string | undefined;
  #part: StreamType;
  #length: number | undefined;
  /** All of it so far, until that is too much. */
  #kept: Uint8Array[] | undefined = [];
  #size = 0;
  #unsent = new Fifo<Uint8Array>();
  #waiting = 0;
  #streaming = false;
  #wake: (() => void) | undefined;

  constructor(policy: Policy, type: StreamType, metadata: Metadata) {
    this.#policy = policy;
    this.#part = this.#type = type;
    this.metadata = metadata;
    if (type.http_multipart_name !== undefined) this.#boundary = crypto.randomUUID();
  }

  get writable(): boolean {
    return !this.ended && this.#waiting <= HIGH_WATERMARK;
  }

  /** Whether it can be sent from its start. */
  get intact(): boolean {
    return this.#kept !== undefined;
  }

  /** The headers that describe it. */
  get fields(): Field[] {
    const { http_www_form_urlencoded, http_mime_content_type, http_no_content_length } = this.#type;
    const type = this.#boundary
      ? `multipart/form-data; boundary=${this.#boundary}`
      : http_www_form_urlencoded
      ? "application/x-www-form-urlencoded"
      : http_mime_content_type;
    const fields: Field[] = type ? [["content-type", type]] : [];
    if (!this.ended && this.#length !== undefined && !http_no_content_length) {
      fields.push(["content-length", String(this.#length)]);
    }
    return fields;
  }

  write(bytes: Uint8Array, flags: number, length: number | undefined): void {
    const part = this.#part;
    const next = part.rideshare === undefined ? undefined : this.#policy.streams[part.rideshare];
    const boundary = this.#boundary;
    const tail = boundary && (next ? "\r\n" : `\r\n--${boundary}--\r\n`);
    if (flags & START) {
      const head = boundary ? encodeUtf8(`--${boundary}\r\n${partHead(part)}\r\n`) : undefined;
      if (head) this.#add(head);
      if (length !== undefined && this.#type.rideshare === undefined) {
        this.#length = length + (head?.length ?? 0) + (tail?.length ?? 0);
      }
    }
    if (bytes.length > 0) this.#add(copyBytes(bytes));
    if (flags & END) {
      if (tail) this.#add(encodeUtf8(tail));
      if (next) this.#part = next;
      else this.ended = true;
    }
    this.#wake?.();
  }

  /** Its last try is over, so until the next `take` all of it waits, and none is let go of. */
  rewind(): void {
    this.#streaming = false;
    this.#waiting = this.#size;
  }

  /** The body for one try: its bytes if they are all here, and else a stream. It must be intact. */
  take(): Uint8Array | ReadableStream<Uint8Array> {
    const kept = this.#kept!;
    this.#wake?.();
    if (this.ended) return kept.length === 1 ? kept[0] : concatBytes(kept);
    const unsent = this.#unsent = new Fifo();
    for (const bytes of kept) unsent.push(bytes);
    this.#waiting = this.#size;
    this.#streaming = true;
    let cancelled = false;
    const pull = async (controller: ReadableStreamDefaultController<Uint8Array>): Promise<void> => {
      const current = (): boolean => !cancelled && this.#unsent === unsent;
      while (current() && unsent.length === 0 && !this.ended) {
        await new Promise<void>((resolve) => this.#wake = resolve);
      }
      if (!current()) return;
      const bytes = unsent.shift();
      if (!bytes) return controller.close();
      this.#waiting -= bytes.length + OVERHEAD;
      controller.enqueue(bytes);
      if (this.#waiting <= HIGH_WATERMARK / 4) this.onRoom?.();
    };
    return new ReadableStream({ pull, cancel: () => void (cancelled = true) }, {
      highWaterMark: 0,
    });
  }

  #add(bytes: Uint8Array): void {
    const cost = bytes.length + OVERHEAD;
    this.#size += cost;
    this.#waiting += cost;
    if (this.#streaming) {
      this.#unsent.push(bytes);
      if (this.#size > MAX_REPLAY) this.#kept = undefined;
    }
    this.#kept?.push(bytes);
  }
}

/** RFC 7578 §4.2, with names escaped as browsers do. */
function partHead(type: StreamType): string {
  const { http_multipart_name = type.name, http_multipart_filename, http_mime_content_type } = type;
  const quote = (text: string): string => `"${text.replace(/["\r\n]/g, encodeURIComponent)}"`;
  const file = http_multipart_filename === undefined
    ? ""
    : `; filename=${quote(http_multipart_filename)}`;
  return `Content-Disposition: form-data; name=${quote(http_multipart_name)}${file}\r\n` +
    (http_mime_content_type ? `Content-Type: ${http_mime_content_type}\r\n` : "");
}
