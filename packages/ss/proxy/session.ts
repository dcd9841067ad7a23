import {
  type CloseReason,
  createLimits,
  NetroleError,
  type Role,
  Sul,
  type Wsi,
} from "@netrole/core";
import { copyBytes, decodeUtf8, encodeUtf8 } from "@netrole/core/internal";
import { type Backend, END, type Frontend, type OpenBackend, START, WHOLE } from "../backend.ts";
import { Outgoing } from "../outgoing.ts";
import type { Policy } from "../policy/model.ts";
import { isEvent, NO_DETAIL, type StateDetail, type StreamState } from "../state.ts";
import { CPayloads } from "./c_payloads.ts";
import * as wire from "./frames.ts";
import { Flag, LinkError, ToClient, ToProxy } from "./frames.ts";
import { checkLinkMetadata } from "./link_metadata.ts";
import { describeError, noteFrame, parseClientNote, type ProxyNote } from "./notes.ts";
import { type Offer, offerOf } from "./offer.ts";
import { frameOf, statesForC } from "./wire_states.ts";

/** Where the proxy gets its onward streams. */
export interface Onward {
  /** The policy that is in force now. */
  readonly policy: Policy;
  readonly openBackend: OpenBackend;
}

/** Milliseconds for a client to name its stream type, and then to finish `CREATING`. */
const HELLO_TIMEOUT = 10_000;
/** A C client never says that it has set its metadata, so it gets this many milliseconds to. */
const C_GRACE = 50;
/** Milliseconds to pass on what a client sent before it left. */
const FLUSH_TIMEOUT = 10_000;
/** Room above the watermark for what one read of the peer, or one whole message, brings. */
const OVERSHOOT = 32 * 1024 * 1024;

const SILENT: CloseReason = {
  code: "timeout",
  fault: "peer",
  message: `The client did not set its stream up within ${HELLO_TIMEOUT} ms.`,
};

const PAYLOAD_FLAGS = WHOLE | Flag.RELATED_START | Flag.RELATED_END;

/** The proxy's end of one link: the front end of one onward stream, on behalf of a client. */
export class Session implements Frontend, wire.FrameReader {
  static readonly role: Role<Session> = {
    name: "ss-proxy",
    open: (wsi) => wsi.setTimeout(HELLO_TIMEOUT),
    data: (wsi, bytes) => wsi.data.#read(bytes),
    writable: (wsi) => wsi.data.#resume(),
    end: (wsi) => wsi.data.#leave(),
    timeout: (wsi) => wsi.data.#expire(),
    drain: (wsi) => wsi.data.#drain(),
    closed: (wsi) => wsi.data.#release(),
  };

  readonly #wsi: Wsi;
  readonly #onward: Onward;
  /** Payloads, and metadata behind them, that wait for the onward connection. */
  readonly #outgoing = new Outgoing();
  /** Metadata that came before the onward stream was made. */
  readonly #early = new Map<string, string>();
  #earlyTimeout: number | undefined;
  /** Runs while a C client has its time to set metadata. */
  #grace: Sul | undefined;
  #hello: wire.Hello | undefined;
  #offer: Offer | undefined;
  #backend: Backend | undefined;
  /** The last state that a C client was told. */
  #told: StreamState | undefined;
  /** The size of the next message, if the client gave it. */
  #length: number | undefined;
  /** The most payload in a frame to this client. */
  #size = wire.PAYLOAD_SIZE;
  /** Frames the messages of a C client. */
  #forC: CPayloads | undefined;
  /** How much more a C client that paces the peer itself is ready for. */
  #credit = Infinity;
  #asked = false;
  /** Whether the client waits to hear that all it sent has been answered. */
  #settling = false;
  #inMessage = false;
  /** Whether the start of the message under way was dropped, when the retries ran out. */
  #abandoned = false;
  /** Whether a request is with the peer, and its answer is still to come. */
  #inTransaction = false;
  /** Whether the proxy is closing. */
  #draining = false;
  #leaving = false;
  #over = false;

  constructor(wsi: Wsi, onward: Onward) {
    this.#wsi = wsi;
    this.#onward = onward;
  }

  // From the client

  payload(bytes: Uint8Array, flags: number): void {
    const backend = this.#open();
    flags &= PAYLOAD_FLAGS;
    if (!this.#hello!.extended) {
      if (bytes.length === 0 && flags === 0) return;
      // C programs often leave the flags out where their protocol has no use for them.
      flags |= this.#offer!.description.unframed ? WHOLE : this.#inMessage ? 0 : START;
      this.#inMessage = !(flags & END);
      const { rideshare } = this.#offer!;
      // A C client hangs up on a name of over 30 bytes.
      if (rideshare.length > 1 && rideshare.at(-1)!.length <= 30) {
        this.#forC!.rider = rideshare.at(-1);
      }
    }
    if (flags & START) this.#abandoned = false;
    else if (this.#abandoned) return;
    const length = (flags & WHOLE) === WHOLE ? bytes.length : this.#length;
    this.#length = undefined;
    const outgoing = this.#outgoing;
    const first = outgoing.empty;
    if (first && backend.writable) {
      if (flags === START && length !== undefined) backend.requestWrite(length);
      return backend.write(bytes, flags);
    }
    outgoing.push({ bytes: copyBytes(bytes), flags, length });
    if (first) backend.requestWrite(outgoing.nextLength);
    if (outgoing.cost >= this.#offer!.buflen) this.#wsi.pause();
  }

  control(type: number, body: Uint8Array): void {
    switch (type) {
      case ToProxy.STREAMTYPE:
        return this.#create(wire.parseHello(body));
      case ToProxy.METADATA: {
        const { name, value } = wire.parseMetadata(body);
        return this.#setMetadata(name, decodeUtf8(value, 0, value.length));
      }
      case ToProxy.CONNECT:
        return this.#connect();
      case ToProxy.LENGTH:
        this.#length = wire.parseNumber(body);
        return this.#connect();
      case ToProxy.TIMEOUT: {
        const delay = wire.parseNumber(body);
        this.#earlyTimeout = delay === 0xffff_ffff ? Infinity : delay;
        return this.#backend?.startTimeout(this.#earlyTimeout);
      }
      case ToProxy.CREDIT:
        this.#credit += wire.parseNumber(body) | 0;
        return this.#resume();
      case ToProxy.DESTROYING:
        return this.#leave();
    }
    const note = parseClientNote(body);
    if (note.note === "ready") this.#open();
    else if (note.note === "disconnect") this.#open().disconnect();
    else if (note.note === "length") this.#length = note.length;
    else if (note.note === "settle") {
      this.#settling = true;
      this.#drained();
    } else if (note.note === "write") {
      this.#asked = true;
      this.#length = note.length;
      if (this.#outgoing.empty) this.#open().requestWrite(note.length);
    }
  }

  // From the onward stream

  state(state: StreamState, detail: StateDetail = NO_DETAIL): void {
    if (state === "DESTROYING") {
      this.#backend = undefined;
      if (!detail.error && this.#hello!.extended) this.#tell(state, detail);
      return this.#finish(detail.error);
    }
    if (state === "ALL_RETRIES_FAILED") {
      this.#asked = this.#inMessage = false;
      this.#abandoned = true;
      this.#outgoing.drop(this.#backend!);
      this.#drained();
    } else if (state === "DISCONNECTED" && !this.#outgoing.empty) {
      // The client takes these payloads for sent, so it does not know that more is to come.
      detail = { ...detail, retrying: true };
    }
    if (state === "CONNECTING") this.#renewCredit();
    this.#tell(state, detail);
    // A GET is still connecting until its response starts.
    if (state === "CONNECTING" || state === "CONNECTED") this.#inTransaction = !detail.duplex;
    else if (!isEvent(state)) this.#inTransaction = false;
    if (this.#draining) this.#wsi.context.defer(() => this.#drained());
  }

  admit(size: number): number {
    if (size <= this.#credit || size === 0) return size;
    this.#backend?.pause();
    return Math.max(this.#credit, 0);
  }

  data(bytes: Uint8Array, flags: number): void {
    const size = this.#size;
    const spent = (this.#credit -= bytes.length) < 0;
    // Bytes with no messages can be cut anywhere, and each piece is as whole as they were.
    for (; bytes.length > size && this.#offer!.description.unframed; bytes = bytes.subarray(size)) {
      wire.writePayload(this.#wsi, ToClient.PAYLOAD, bytes.subarray(0, size), flags, size);
    }
    if (this.#forC) this.#forC.write(bytes, flags);
    else wire.writePayload(this.#wsi, ToClient.PAYLOAD, bytes, flags, size);
    if (this.#wsi.congested || spent) this.#backend?.pause();
  }

  writable(): void {
    const backend = this.#backend!;
    const outgoing = this.#outgoing;
    this.#guard(() => outgoing.flush(backend));
    if (this.#over) return;
    if (!outgoing.empty) backend.requestWrite(outgoing.nextLength);
    else if (this.#asked && !backend.writable) backend.requestWrite(this.#length);
    else if (this.#asked) {
      this.#asked = false;
      this.#note({ note: "writable" });
    }
    this.#drained();
  }

  metadata(name: string, value: string): void {
    // libwebsockets' parser hangs up on an empty value, and on a name of over 30 bytes.
    if (!this.#hello!.extended && (value === "" || name.length > 30)) return;
    if (!this.#offer!.description.names.includes(name)) return;
    this.#guard(() => {
      checkLinkMetadata(this.#hello!.streamType, undefined, name, value);
      this.#forC?.flush();
      this.#wsi.write(wire.metadataFrame(ToClient.METADATA, name, encodeUtf8(value)));
    });
  }

  perf(json: string): void {
    this.#forC?.flush();
    this.#wsi.write(wire.frame(ToClient.PERF, encodeUtf8(json)));
  }

  #read(bytes: Uint8Array): number {
    try {
      return wire.readFrames(bytes, ToProxy, this, this.#wsi);
    } catch (error) {
      this.#refuse(error);
      return bytes.length;
    }
  }

  #create(hello: wire.Hello): void {
    if (this.#hello) throw new LinkError("it named a stream type twice");
    this.#hello = hello;
    const offer = this.#offer = offerOf(this.#onward.policy, hello.streamType);
    const { description, high, low, clientBuflen: bufferSize, rideshare } = offer;
    this.#wsi.limits = createLimits({
      highWatermark: high,
      lowWatermark: low,
      maxBuffered: high + OVERSHOOT,
      // A client may pause for as long as it likes, as it may pause a direct stream.
      sendTimeout: Infinity,
    });
    this.#note({ note: "type", ...description });
    this.#wsi.write(wire.resultFrame({ created: true, bufferSize, rideshare }));
    if (hello.extended) return;
    this.#size = wire.C_PAYLOAD_SIZE;
    this.#forC = new CPayloads(this.#wsi);
    this.#wsi.setTimeout(Infinity);
    this.#tell("CREATING", NO_DETAIL);
    if (description.names.length === 0) this.#open();
    else if (description.nailedUp) this.#connect();
  }

  /** Asks for a connection, and for room for a message if its length is known. */
  #connect(): void {
    // C programs often set their metadata on hearing CONNECTING, which a request must not outrun.
    if (this.#hello?.extended === false && !this.#backend && this.#early.size === 0) {
      if (this.#grace) return;
      this.#tell("CONNECTING", NO_DETAIL);
      this.#grace = new Sul(this.#wsi.context.scheduler, () => this.#guard(() => this.#proceed()));
      this.#grace.schedule(C_GRACE * 1000);
    } else this.#proceed();
  }

  #proceed(): void {
    this.#grace?.cancel();
    const backend = this.#open();
    if (this.#length === undefined) backend.connect();
    else if (this.#outgoing.empty) backend.requestWrite(this.#length);
  }

  /** Makes the onward stream. One that is nailed up connects at once, so this waits for metadata. */
  #open(): Backend {
    if (this.#backend) return this.#backend;
    if (!this.#hello) throw new LinkError("it did not start by naming a stream type");
    const { streamType, credit, extended } = this.#hello;
    // libwebsockets' proxy gives a client its own system messages back, and C programs count on it.
    const options = streamType === "_lws_smd"
      ? { classes: credit, echo: !extended }
      : { borrow: true };
    const backend = this.#backend = this.#onward.openBackend(streamType, this, options);
    this.#wsi.setTimeout(Infinity);
    for (const [name, value] of this.#early) backend.setMetadata(name, value);
    this.#early.clear();
    if (this.#earlyTimeout !== undefined) backend.startTimeout(this.#earlyTimeout);
    return backend;
  }

  #setMetadata(name: string, value: string): void {
    if (!this.#offer) throw new LinkError("it sent metadata before naming a stream type");
    checkLinkMetadata(this.#hello!.streamType, this.#offer.description.names, name, value);
    if (!this.#backend) this.#early.set(name, value);
    else if (this.#outgoing.empty) this.#backend.setMetadata(name, value);
    else {
      this.#backend.checkMetadata?.(name, value);
      this.#outgoing.push({ name, value });
      // The queue counts payloads' bytes only, so these must not pile up behind them.
      this.#wsi.pause();
    }
  }

  /** Each transaction starts with the credit that a C client first gave, if it chose one. */
  #renewCredit(): void {
    const { extended, credit } = this.#hello!;
    if (extended || !this.#offer!.credited || credit === 0 || credit === wire.AMPLE_CREDIT) return;
    this.#credit = credit;
    this.#resume();
  }

  #resume(): void {
    this.#forC?.wait();
    if (this.#credit >= 0 && !this.#wsi.congested) this.#backend?.resume();
  }

  #drained(): void {
    if (this.#over || !this.#outgoing.empty) return;
    if (this.#settling) {
      this.#settling = false;
      // Never at once, so that the state which dropped the last messages is told first.
      Promise.resolve(this.#backend?.settle?.()).then((error) =>
        this.#note({ note: "settled", error: error && describeError(error) })
      );
    }
    const settled = this.#leaving ? this.#backend?.settle?.() : undefined;
    if (settled) settled.then(() => this.#over || this.#finish());
    else if (this.#leaving || (this.#draining && !this.#inTransaction)) this.#finish();
    else if (!this.#wsi.reading) this.#wsi.resume();
  }

  #tell(state: StreamState, detail: StateDetail): void {
    if (this.#hello!.extended) {
      if (detail !== NO_DETAIL) this.#detail(detail);
      return void this.#wsi.write(frameOf(state));
    }
    this.#forC?.flush();
    for (const each of statesForC(this.#told, state)) {
      if (typeof each === "string") this.#told = each;
      this.#wsi.write(frameOf(each));
    }
  }

  #detail({ error, ...rest }: StateDetail): void {
    this.#note({ note: "detail", ...rest, error: error && describeError(error) });
  }

  #note(note: ProxyNote): void {
    if (this.#hello?.extended) this.#wsi.write(noteFrame(ToClient.NOTE, note));
  }

  #guard(action: () => void): void {
    try {
      action();
    } catch (error) {
      this.#refuse(error);
    }
  }

  /** The client asked for what it cannot have. */
  #refuse(error: unknown): void {
    if (!(error instanceof NetroleError)) throw error;
    this.#wsi.context.log.warn(`A client of the proxy was dropped. ${error.message}`);
    if (this.#hello && !this.#offer) {
      this.#detail({ error });
      this.#wsi.write(wire.resultFrame({ created: false, bufferSize: 0, rideshare: [] }));
    }
    this.#finish(error);
  }

  #expire(): void {
    if (this.#leaving) {
      const { bytes } = this.#outgoing;
      this.#wsi.context.log.warn(`${bytes} bytes from a client that has left were never sent.`);
      this.#finish();
    } else this.#wsi.abort(SILENT);
  }

  #drain(): void {
    this.#draining = true;
    this.#drained();
  }

  #leave(): void {
    if (this.#leaving) return;
    this.#leaving = true;
    this.#wsi.pause();
    this.#wsi.setTimeout(FLUSH_TIMEOUT);
    this.#drained();
  }

  /** Closes the link. Unless it is told of an `error`, the client makes another. */
  #finish(error?: Error): void {
    // A C client has no way to hear why.
    if (error && this.#offer && this.#hello!.extended) this.#tell("DESTROYING", { error });
    this.#release();
    this.#wsi.close();
  }

  #release(): void {
    this.#over = true;
    this.#forC?.flush();
    this.#grace?.cancel();
    this.#backend?.destroy();
    this.#backend = undefined;
  }
}
