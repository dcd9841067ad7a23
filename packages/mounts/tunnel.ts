import { randomBytes } from "node:crypto";
import type { Role, Wsi } from "@netrole/core";
import type { Field } from "@netrole/http";
import { createResponse, type ServerExchange } from "@netrole/http/internal";
import { without } from "./handler.ts";

/** Each side has the other as its data, once both have switched. */
const splice: Role<Wsi | undefined> = {
  name: "ws-proxy",
  open: (wsi) => wsi.data ? wsi.data.resume() : wsi.pause(),
  data(wsi, bytes): number {
    if (wsi.data!.write(bytes) === "congested") wsi.pause();
    return bytes.length;
  },
  writable: (wsi) => wsi.data?.resume(),
  end: (wsi) => wsi.data ? wsi.data.end() : wsi.close(),
  // Frames are not parsed, so there is no safe place for a close frame of our own.
  drain(): void {},
  closed: (wsi, reason) => reason.fault === "none" ? wsi.data?.close() : wsi.data?.abort(reason),
};

/** A WebSocket on its way through the proxy. The two ends negotiate and frame for themselves. */
export class Tunnel {
  readonly protocol = "websocket";
  readonly #exchange: ServerExchange;
  #far: Wsi<Wsi | undefined> | undefined;

  constructor(exchange: ServerExchange) {
    this.#exchange = exchange;
  }

  /** What the handshake needs beside the client's fields: over HTTP/2 it has no key (RFC 8441 §5). */
  get fields(): Field[] {
    if (this.#exchange.version !== "2") return [];
    return [["sec-websocket-key", randomBytes(16).toString("base64")]];
  }

  switched(_response: unknown, wsi: Wsi): void {
    const far = this.#far = wsi.become(splice, undefined);
    // The client may leave first, or a middleware may answer in our place.
    const abandon = (): void => void (far.data || far.abort());
    this.#exchange.completed.then(abandon, abandon);
  }

  /** The response that joins the two connections when the server sends it. */
  accept(request: Request, fields: readonly Field[]): Response {
    const exchange = this.#exchange;
    const far = this.#far!;
    const own = ["upgrade", "content-length"];
    if (exchange.version === "2") own.push("sec-websocket-accept");
    exchange.pendingUpgrade = (final) => {
      // If both sides stopped reading while congested, they would wait for each other.
      far.limits = exchange.wsi.limits = { ...far.limits, throttle: false };
      if (exchange.switchTo("websocket", without(final, own), splice, far)) far.data = exchange.wsi;
      if (far.state !== "established") exchange.wsi.close();
    };
    return createResponse(request, STATUS, [["upgrade", "websocket"], ...fields]);
  }
}

/** Node cannot make a `Response` with 101. There 200 stands for it, and is never sent. */
const STATUS = typeof Deno === "undefined" ? 200 : 101;
