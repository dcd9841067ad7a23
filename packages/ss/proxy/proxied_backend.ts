import { pid } from "node:process";
import { Sul, type Wsi } from "@netrole/core";
import { decodeUtf8, encodeUtf8 } from "@netrole/core/internal";
import { type Backend, type BackendOptions, END, FROM_POLICY, type Frontend } from "../backend.ts";
import { StreamError } from "../errors.ts";
import { failureOf } from "../failure.ts";
import {
  isConnected,
  isEvent,
  NO_DETAIL,
  type StateDetail,
  type StateName,
  type StreamState,
} from "../state.ts";
import * as wire from "./frames.ts";
import { Flag, LinkError, ToClient, ToProxy } from "./frames.ts";
import { Link, type LinkOwner, type Route } from "./link.ts";
import { checkLinkMetadata } from "./link_metadata.ts";
import {
  type ClientNote,
  type Description,
  noteFrame,
  parseProxyNote,
  reviveError,
} from "./notes.ts";
import { movesTo, stateOf } from "./wire_states.ts";

/** The default of `client_buflen`, as in libwebsockets. */
const BUFLEN = 32 * 1024;

/** A `requestWrite` that has yet to be answered. */
interface WriteRequest {
  readonly length: number | undefined;
  /** Whether it may be no more than a way to give the length of a write that follows at once. */
  readonly hint: boolean;
  /** Whether this link has asked the proxy for leave to write. */
  sent: boolean;
}

/** A stream whose connection is the proxy's. It outlives its links as a stream does connections. */
export class ProxiedBackend implements Backend, LinkOwner {
  readonly #type: string;
  readonly #front: Frontend;
  readonly #classes: number | undefined;
  readonly #link: Link;
  readonly #timeout: Sul;
  /** Every value that was set, for a proxy that starts again with none. */
  readonly #metadata = new Map<string, string>();
  /** The link, once the proxy has made the stream and `CREATING` has been reported. */
  #wsi: Wsi | undefined;
  /** What the proxy said of the stream type. libwebsockets' says nothing. */
  #description: Description | undefined;
  #detail: StateDetail = NO_DETAIL;
  #state: StateName | undefined;
  /** Whether it should have a connection, which a new link then has to ask for. */
  #wanted = false;
  #duplex = false;
  /** Whether the onward connection takes a payload. */
  #granted = false;
  #request: WriteRequest | undefined;
  #inMessage = false;
  /** Whether the start of the message under way was lost, so that its rest is dropped. */
  #skipping = false;
  #policyTimeout = false;
  #received = 0;
  /** Whether this link has carried a payload since a reply last began. */
  #wrote = false;
  #settling: PromiseWithResolvers<Error | undefined> | undefined;
  #paused = false;
  #destroyed = false;

  constructor(route: Route, type: string, front: Frontend, options: BackendOptions) {
    if (type === "" || type.length > 255) {
      throw new StreamError("unknown_stream_type", "A stream type has 1 to 255 characters.");
    }
    this.#type = type;
    this.#front = front;
    this.#classes = type === "_lws_smd" ? options.classes ?? 0 : undefined;
    this.#timeout = new Sul(route.context.scheduler, () => {
      this.#want(this.#wanted);
      this.#report("TIMEOUT", NO_DETAIL);
    }, { ref: false });
    this.#link = new Link(route, this);
  }

  // From the stream

  get payloadFormat(): string | undefined {
    return this.#description?.payloadFormat;
  }

  get writable(): boolean {
    if (this.#skipping) return true;
    return this.#granted && !this.#wsi!.congested && this.#wsi!.state === "established";
  }

  connect(): void {
    this.#want(true);
    this.#wsi?.write(wire.frame(ToProxy.CONNECT));
  }

  disconnect(): void {
    this.#want(false);
    this.#granted = false;
    if (this.#description) this.#note({ note: "disconnect" });
    // libwebsockets' proxy drops the onward connection only with the link.
    else this.#wsi?.close();
  }

  requestWrite(length?: number): void {
    const last = this.#request;
    const hint = length !== undefined && !last && this.writable;
    this.#request = { length, hint, sent: last?.sent === true && last.length === length };
    if (this.#skipping) return queueMicrotask(() => this.room());
    if (this.#granted && length !== undefined) this.#sendLength(length);
    this.#want(true);
    this.#ask();
  }

  write(bytes: Uint8Array, flags: number): void {
    if (this.#request?.hint) this.#request = undefined;
    this.#inMessage = !(flags & END);
    if (this.#skipping) return void (this.#skipping = this.#inMessage);
    this.#wrote = true;
    const size = this.#description ? wire.PAYLOAD_SIZE : wire.C_PAYLOAD_SIZE;
    wire.writePayload(this.#wsi!, ToProxy.PAYLOAD, bytes, flags, size);
    if (this.#inMessage || this.#duplex || !this.#description) return;
    // A transaction takes one message, and only the proxy knows when the next may start.
    this.#granted = false;
    this.#ask();
  }

  checkMetadata(name: string, value: string): void {
    checkLinkMetadata(this.#type, this.#description?.names, name, value);
  }

  setMetadata(name: string, value: string): void {
    this.checkMetadata(name, value);
    if (this.#wsi) this.#sendMetadata(name, value);
    this.#metadata.set(name, value);
  }

  pause(): void {
    this.#paused = true;
    if (!this.#settling) this.#wsi?.pause();
  }

  resume(): void {
    if (this.#settling) return;
    this.#paused = false;
    this.#wsi?.resume();
  }

  startTimeout(delay: number): void {
    // A time that the caller gave is kept here, so that it also runs while the proxy is away.
    const wasRemote = this.#policyTimeout;
    this.#policyTimeout = delay === FROM_POLICY;
    this.#timeout.schedule(this.#policyTimeout ? Infinity : delay * 1000);
    this.#want(this.#wanted);
    if (this.#policyTimeout || wasRemote) {
      this.#wsi?.write(wire.numberFrame(ToProxy.TIMEOUT, this.#policyTimeout ? 0 : 0xffff_ffff));
    }
  }

  setRef(ref: boolean): void {
    this.#link.setRef(ref);
  }

  settle(): Promise<Error | undefined> | undefined {
    if (!this.#wrote || this.#inMessage || !this.#description?.acknowledged) return undefined;
    this.#note({ note: "settle" });
    // The answer comes behind any payloads, so from now on a pause drops them.
    this.#wsi!.resume();
    return (this.#settling = Promise.withResolvers()).promise;
  }

  destroy(): void {
    this.#settling?.resolve(undefined);
    this.#destroyed = true;
    this.#timeout.cancel();
    // On a line, libwebsockets' proxy notices this frame but not the channel's close.
    if (!this.#description) this.#wsi?.write(wire.frame(ToProxy.DESTROYING));
    this.#link.close();
  }

  // From the link

  hello(): Uint8Array {
    this.#description = undefined;
    this.#detail = NO_DETAIL;
    this.#received = 0;
    const credit = this.#classes ?? wire.AMPLE_CREDIT;
    return wire.helloFrame({ streamType: this.#type, pid, credit, extended: true });
  }

  payload(bytes: Uint8Array, flags: number): void {
    if (!this.#wsi) throw new LinkError("it sent a payload before making the stream");
    if (!this.#description && (this.#received += bytes.length) > wire.AMPLE_CREDIT / 2) {
      this.#wsi.write(wire.numberFrame(ToProxy.CREDIT, this.#received));
      this.#received = 0;
    }
    if (!this.#duplex) this.#wrote = false;
    if (this.#settling && this.#paused) return;
    this.#front.data(bytes, flags & ~(Flag.RIDESHARE | Flag.POLL));
  }

  control(type: number, body: Uint8Array): void {
    if (type === ToClient.NOTE) return this.#onNote(body);
    if (type === ToClient.CREATE_RESULT && !this.#wsi) return this.#created(wire.parseResult(body));
    if (!this.#wsi) throw new LinkError("it did not start by answering the stream type");
    if (type === ToClient.STATE) this.#onState(stateOf(wire.parseState(body).state));
    else if (type === ToClient.METADATA) {
      const { name, value } = wire.parseMetadata(body);
      this.#front.metadata(name, decodeUtf8(value, 0, value.length));
    } else if (type === ToClient.PERF) this.#onPerf(body);
    else if (type === ToClient.CREDIT) wire.parseNumber(body);
    else throw new LinkError("it answered the stream type twice");
  }

  room(): void {
    if (!this.#request || this.#destroyed) return;
    if (!this.writable) return this.#granted ? undefined : this.#ask();
    this.#request = undefined;
    this.#guard(() => this.#front.writable());
  }

  lost(error: Error): void {
    this.#wsi = undefined;
    this.#granted = this.#wrote = false;
    this.#cutMessage();
    if (this.#request) this.#request.sent = false;
    const state = this.#state;
    // The proxy may have sent some of a transaction, and to do that twice is the caller's choice.
    if (isConnected(state) && !this.#duplex) {
      this.#want(this.#request !== undefined && !this.#skipping);
    }
    const retrying = this.#wanted || (this.#description?.nailedUp ?? false);
    const answered = !this.#duplex && state !== "CONNECTED";
    this.#settling?.resolve(answered && state !== "CONNECTING" ? undefined : error);
    if (state === "CONNECTING") this.#report("UNREACHABLE", { error, retrying });
    else if (isConnected(state)) {
      this.#report("DISCONNECTED", answered ? { retrying } : { error, retrying });
    }
  }

  retrying(error: Error, waited: number): void {
    this.#report("UPSTREAM_LINK_RETRY", { error, waited });
  }

  failed(error: Error | undefined): void {
    if (this.#destroyed) return;
    this.#settling?.resolve(error);
    this.destroy();
    this.#front.state("DESTROYING", { error });
  }

  #created({ created, bufferSize }: wire.CreateResult): void {
    if (!created) {
      const message = `The proxy could not make a stream of the type "${this.#type}".`;
      return this.failed(this.#detail.error ?? new StreamError("unknown_stream_type", message));
    }
    const buflen = bufferSize || BUFLEN;
    const high = Math.min(this.#description?.high || buflen, buflen);
    const wsi = this.#link.established(high, Math.min(this.#description?.low ?? high >> 2, high));
    if (!this.#state) this.#report("CREATING", this.#description ? NO_DETAIL : { terse: true });
    if (this.#destroyed) return;
    this.#wsi = wsi;
    if (this.#paused) wsi.pause();
    for (const [name, value] of this.#metadata) {
      // A new stream's values are empty already, and libwebsockets could not take an empty one.
      if (value !== "" || this.#description) this.#sendMetadata(name, value);
    }
    if (this.#policyTimeout) this.startTimeout(FROM_POLICY);
    if (this.#request) this.#ask();
    else if (this.#wanted) this.connect();
    this.#note({ note: "ready" });
    this.#want(this.#wanted);
  }

  #onNote(body: Uint8Array): void {
    const note = parseProxyNote(body);
    if (note.note === "type") this.#description = note;
    else if (note.note === "detail") {
      const { note: _, error, ...rest } = note;
      this.#detail = error ? { ...rest, error: reviveError(error) } : rest;
    } else if (note.note === "writable" && this.#wsi) {
      this.#granted = true;
      this.room();
    } else if (note.note === "settled") {
      this.#settling?.resolve(note.error && reviveError(note.error));
    }
  }

  #onPerf(body: Uint8Array): void {
    // libwebsockets' proxy cuts its figures short, to the size of a pointer.
    if (!this.#description && body.at(-1) !== "}".charCodeAt(0)) return;
    this.#front.perf(JSON.stringify(wire.parseObject(body)));
  }

  #onState(state: StreamState): void {
    const detail = this.#detail;
    this.#detail = NO_DETAIL;
    if (state === "CREATING") return;
    if (state === "DESTROYING") return this.failed(detail.error);
    for (const move of movesTo(this.#state!, state)) {
      const known = this.#description ? detail : this.#guess(move);
      this.#follow(move, known);
      this.#report(move, known);
    }
    if (!this.#destroyed) this.#ask();
  }

  /** What libwebsockets leaves unsaid. It retries a failed connection until it says otherwise. */
  #guess(state: StreamState): StateDetail {
    return state === "UNREACHABLE" || state === "AUTH_FAILED" ? { retrying: true } : NO_DETAIL;
  }

  #follow(state: StreamState, detail: StateDetail): void {
    // The refusal may have left the proxy before it was asked to settle.
    if (state === "QOS_NACK_REMOTE" || state === "ALL_RETRIES_FAILED") {
      this.#settling?.resolve(failureOf(this.#type, state, detail));
    }
    if (state === "TIMEOUT") this.#policyTimeout = false;
    else if (state === "CONNECTING") this.#want(true);
    else if (state === "CONNECTED") {
      this.#duplex = detail.duplex ?? false;
      this.#granted = this.#duplex || !this.#description;
    } else if (state === "QOS_ACK_REMOTE" || state === "QOS_NACK_REMOTE") {
      if (!this.#duplex) this.#endTimeout();
    } else if (!isEvent(state)) {
      this.#granted = false;
      if (state === "ALL_RETRIES_FAILED") {
        this.#request = undefined;
        this.#inMessage = this.#skipping = false;
        this.#endTimeout();
      } else if (state === "DISCONNECTED" && !this.#description) {
        // libwebsockets' proxy forgets a request with the connection, and would send half a message.
        if (this.#request) this.#request.sent = false;
        this.#cutMessage();
      }
      this.#want(detail.retrying === true || this.#request !== undefined);
    }
  }

  /** Passes an open `requestWrite` on, or waits for room if that is all that it needs. */
  #ask(): void {
    const wsi = this.#wsi, request = this.#request;
    if (!wsi || !request) return;
    if (this.#granted) return wsi.requestWritable();
    if (request.sent || this.#skipping) return;
    request.sent = true;
    const { length } = request;
    if (this.#description) return this.#note({ note: "write", length });
    if (length !== undefined) this.#sendLength(length);
    wsi.write(wire.frame(ToProxy.CONNECT));
  }

  #sendLength(length: number): void {
    if (this.#description) this.#note({ note: "length", length });
    else if (length <= 0xffff_ffff) this.#wsi!.write(wire.numberFrame(ToProxy.LENGTH, length));
  }

  #cutMessage(): void {
    this.#skipping = this.#inMessage && !this.#description?.unframed;
    if (this.#skipping) queueMicrotask(() => this.room());
  }

  #endTimeout(): void {
    this.#timeout.cancel();
    this.#policyTimeout = false;
  }

  #want(wanted: boolean): void {
    this.#wanted = wanted;
    // Until the proxy says otherwise, the stream may be one that is nailed up.
    const mayStart = !this.#description ||
      (this.#description.nailedUp && this.#state === "CREATING");
    this.#link.setBusy(wanted || mayStart || this.#timeout.pending);
  }

  #sendMetadata(name: string, value: string): void {
    if (value === "" && !this.#description) {
      const message = `libwebsockets' proxy cannot take an empty value for the metadata "${name}".`;
      throw new StreamError("invalid_metadata", message);
    }
    this.#wsi!.write(wire.metadataFrame(ToProxy.METADATA, name, encodeUtf8(value)));
  }

  #note(note: ClientNote): void {
    if (this.#description) this.#wsi?.write(noteFrame(ToProxy.NOTE, note));
  }

  #report(state: StreamState, detail: StateDetail): void {
    if (this.#destroyed) return;
    if (!isEvent(state)) this.#state = state as StateName;
    this.#guard(() => this.#front.state(state, detail));
  }

  /** Metadata that waited behind messages was queued before its name could be checked. */
  #guard(call: () => void): void {
    try {
      call();
    } catch (error) {
      if (!(error instanceof StreamError)) throw error;
      this.failed(error);
    }
  }
}
