/**
 * Client streams over plain TCP, TLS or a Unix socket.
 *
 * @module
 */

import { ConnectionError, type Role, type Wsi } from "@netrole/core";
import { dial } from "@netrole/net";
import { WHOLE } from "../backend.ts";
import type { Binding, Link, LinkHost, ProtocolBinding } from "../client/binding.ts";
import { routeOf } from "../client/route.ts";
import { Stopwatch } from "../client/stopwatch.ts";

class RawLink implements Link {
  readonly unframed = true;
  readonly #host: LinkHost;
  readonly #gone = Promise.withResolvers<void>();
  #stopwatch: Stopwatch | undefined;
  #wsi: Wsi | undefined;

  static readonly #role: Role<RawLink> = {
    name: "ss-raw",
    open: (wsi) => wsi.data.#opened(wsi),
    data(wsi, bytes): number {
      wsi.data.#host.data(bytes, WHOLE, false);
      return bytes.length;
    },
    writable: (wsi) => wsi.data.#host.writable(),
    closed({ data: link }, reason): void {
      link.#gone.resolve();
      link.#host.ended(reason.fault === "none" ? {} : { error: new ConnectionError(reason) });
    },
  };

  constructor(host: LinkHost) {
    this.#host = host;
  }

  get writable(): boolean {
    const wsi = this.#wsi;
    return wsi !== undefined && !wsi.congested && wsi.state === "established";
  }

  async open(): Promise<void> {
    const { runtime, type, metadata, signal } = this.#host;
    const route = routeOf(runtime, type, metadata);
    this.#stopwatch = Stopwatch.for(this.#host);
    const settings = this.#stopwatch?.watch(route) ?? route.settings;
    const endpoint = route.settings.path === undefined && { host: route.host, port: route.port };
    await dial({ ...settings, ...endpoint, signal }, RawLink.#role, this);
  }

  write(bytes: Uint8Array): void {
    this.#wsi!.write(bytes);
  }

  adjust(): void {
    const wsi = this.#wsi;
    if (this.#host.paused) wsi?.pause();
    else wsi?.resume();
    if (this.#host.referenced) wsi?.ref();
    else wsi?.unref();
  }

  close(): void {
    if (!this.#wsi) return;
    this.#wsi.close();
    this.#host.runtime.linger(this.#gone.promise);
  }

  #opened(wsi: Wsi): void {
    const host = this.#host;
    if (host.over) return wsi.abort();
    this.#wsi = wsi;
    this.adjust();
    if (wsi.tls) this.#stopwatch?.secured();
    this.#stopwatch?.report(wsi.remoteAddress);
    host.proven();
    host.state("CONNECTED", { duplex: true });
    host.writable();
  }
}

const binding: Binding = { protocol: "raw", connect: (host) => new RawLink(host) };

/** The binding for `"protocol": "raw"`. */
export const raw: ProtocolBinding = binding;
