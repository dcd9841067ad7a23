import {
  type CloseReason,
  ConnectionError,
  type Context,
  createLimits,
  Retry,
  type RetryPolicy,
  type Role,
  Sul,
  type Wsi,
} from "@netrole/core";
import { type FrameReader, LinkError, readFrames, ToClient } from "./frames.ts";

/** The way to a proxy, which all the streams of one client share. */
export interface Route {
  readonly context: Context;
  readonly retry: RetryPolicy;
  /** The links that have yet to finish closing. */
  readonly links: Set<Promise<void>>;
  /** Makes a new link, and starts `role` on it. */
  open<Data>(role: Role<Data>, data: Data, signal: AbortSignal): Promise<unknown>;
}

/** The stream that a {@linkcode Link} serves. */
export interface LinkOwner extends FrameReader {
  /** A new link needs its first frame. */
  hello(): Uint8Array;
  /** The link has room. */
  room(): void;
  /** A link that was established has gone. */
  lost(error: Error): void;
  /** There will be another try, after `waited` milliseconds without a proxy. */
  retrying(error: Error, waited: number): void;
  /** There will be none. */
  failed(error: Error): void;
}

/** Milliseconds for the proxy to answer the stream type. */
const ANSWER_TIMEOUT = 10_000;
/** Milliseconds that the proxy gets to read what was sent before a close. */
const LINGER = 10_000;
/** A link that is lost within this many milliseconds counts as one more failure in a row. */
const STEADY = 1000;
const HOUR = 3600e6;

const SILENT: CloseReason = {
  code: "timeout",
  fault: "peer",
  message: `The proxy did not answer within ${ANSWER_TIMEOUT} ms.`,
};

/** One stream's connection to the proxy, which it makes again for as long as the stream lives. */
export class Link {
  static readonly #role: Role<Link> = {
    name: "ss-proxy-client",
    open: (wsi) => wsi.data.#opened(wsi),
    data: (wsi, bytes) => wsi.data.#read(wsi, bytes),
    writable: (wsi) => wsi.data.#owner.room(),
    timeout: (wsi) => wsi.abort(SILENT),
    closed: (wsi, reason) => wsi.data.#closed(reason),
  };

  readonly #route: Route;
  readonly #owner: LinkOwner;
  readonly #retry: Retry;
  readonly #again: Sul;
  /** Holds the process open. A link cannot: it is there while idle too, and may share a line. */
  readonly #anchor: Sul;
  readonly #closing = new AbortController();
  readonly #gone = Promise.withResolvers<void>();
  #wsi: Wsi | undefined;
  #established = false;
  /** When it was last established, or lost. */
  #since: number;
  #ref = true;
  #busy = true;
  #over = false;
  #cutOff: Sul | undefined;

  constructor(route: Route, owner: LinkOwner) {
    const { context } = route;
    this.#route = route;
    this.#owner = owner;
    this.#retry = new Retry(route.retry);
    this.#again = new Sul(context.scheduler, () => this.#connect(), { ref: false });
    this.#anchor = new Sul(context.scheduler, () => this.#hold());
    this.#since = context.now();
    route.links.add(this.#gone.promise);
    this.#hold();
    queueMicrotask(() => this.#connect());
  }

  /** The proxy has made the stream. The link is congested above `high` bytes, until `low`. */
  established(high: number, low: number): Wsi {
    const wsi = this.#wsi!;
    this.#established = true;
    this.#since = wsi.context.now();
    wsi.setTimeout(Infinity);
    // The proxy stops reading for as long as its peer does, and times that peer itself.
    const waits = { sendTimeout: Infinity, linger: LINGER };
    wsi.limits = createLimits({ highWatermark: high, lowWatermark: low, ...waits });
    return wsi;
  }

  /** Sets whether the user lets it keep the process alive. */
  setRef(ref: boolean): void {
    this.#ref = ref;
    this.#hold();
  }

  /** Sets whether its stream has or wants a connection. */
  setBusy(busy: boolean): void {
    if (busy === this.#busy) return;
    this.#busy = busy;
    this.#hold();
  }

  /** Closes for good, after what was written. */
  close(): void {
    const wsi = this.#wsi;
    if (!wsi) this.#closing.abort();
    this.#over = true;
    this.#again.cancel();
    if (!wsi) return this.#release();
    this.setBusy(true);
    wsi.close();
    // A proxy that takes no more must not hold a destroyed stream for ever.
    this.#cutOff = new Sul(wsi.context.scheduler, () => wsi.abort(), { ref: false });
    this.#cutOff.schedule(LINGER * 1000);
  }

  #connect(): void {
    if (this.#over) return;
    this.#route.open(Link.#role, this, this.#closing.signal).catch((error) => {
      if (this.#over) return;
      // A bad option or a missing permission is the same next time.
      const passing = error instanceof ConnectionError && error.code !== "permission_denied";
      if (passing) this.#wait(error);
      else this.#owner.failed(error);
    });
  }

  #opened(wsi: Wsi): void {
    if (this.#over) return wsi.close();
    this.#wsi = wsi;
    wsi.unref();
    wsi.setTimeout(ANSWER_TIMEOUT);
    wsi.write(this.#owner.hello());
  }

  #read(wsi: Wsi, bytes: Uint8Array): number {
    try {
      return readFrames(bytes, ToClient, this.#owner, wsi);
    } catch (error) {
      if (!(error instanceof LinkError)) throw error;
      wsi.abort({ code: error.code, fault: "peer", message: error.message });
      return bytes.length;
    }
  }

  #closed(reason: CloseReason): void {
    this.#wsi = undefined;
    if (this.#over) return this.#release();
    const what = this.#established
      ? "The link to the proxy was lost."
      : "The proxy hung up without an answer, as it does on a user or certificate that it refuses.";
    const message = `${what} ${reason.message}`;
    const error = new ConnectionError({ code: "proxy_lost", fault: "network", message });
    if (this.#established) {
      this.#established = false;
      const now = this.#route.context.now();
      if (now - this.#since >= STEADY) this.#retry.reset();
      this.#since = now;
      this.#owner.lost(error);
    }
    if (!this.#over) this.#wait(error);
  }

  #wait(error: Error): void {
    const delay = this.#retry.next();
    if (delay === undefined) return this.#owner.failed(error);
    this.#again.schedule(delay * 1000);
    this.#owner.retrying(error, Math.round(this.#route.context.now() - this.#since));
  }

  #hold(): void {
    this.#anchor.schedule(this.#ref && this.#busy ? HOUR : Infinity);
  }

  #release(): void {
    this.#cutOff?.cancel();
    this.setRef(false);
    this.#route.links.delete(this.#gone.promise);
    this.#gone.resolve();
  }
}
