import { Buffer } from "node:buffer";
import { dial, listen } from "@netrole/net";
import { until } from "./drivers.ts";

/** One end of a connection that a test drives byte by byte. Text is Latin-1. */
export class Peer {
  wsi;
  /** The peer has sent all that it will. */
  ended = false;
  /** Why the connection closed, once it has. */
  reason;
  #chunks = [];

  static role = {
    name: "test peer",
    open: (wsi) => wsi.data.wsi = wsi,
    data: (wsi, bytes) => (wsi.data.#chunks.push(Buffer.from(bytes)), bytes.length),
    end: (wsi) => wsi.data.ended = true,
    closed: (wsi, reason) => wsi.data.reason = reason,
  };

  static async dial(options) {
    return (await dial(options, Peer.role, new Peer())).data;
  }

  /** Listens on a free port. `accept()` gives each connection in turn. */
  static async listen(options) {
    const peers = [];
    const accept = (wsi) => peers.push(wsi.become(Peer.role, new Peer()).data);
    const roles = [{ name: "test peer", bind: () => ({ accept }) }];
    const listener = await listen({ ...(options.path ? {} : { port: 0 }), ...options, roles });
    return { listener, port: listener.port, peers, accept: () => until(() => peers.shift()) };
  }

  /** What has arrived and has not been taken. */
  get bytes() {
    if (this.#chunks.length !== 1) this.#chunks = [Buffer.concat(this.#chunks)];
    return this.#chunks[0];
  }

  get text() {
    return this.bytes.toString("latin1");
  }

  send(...parts) {
    for (const part of parts) {
      this.wsi.write(typeof part === "string" ? Buffer.from(part, "latin1") : part);
    }
  }

  take(count = this.bytes.length) {
    const taken = this.bytes.subarray(0, count);
    this.#chunks = [this.bytes.subarray(count)];
    return taken;
  }

  async read(count) {
    await until(() => this.bytes.length >= count);
    return this.take(count);
  }

  /** Takes text up to and including `marker`. */
  async readThrough(marker) {
    await until(() => this.bytes.includes(marker, 0, "latin1"));
    return this.take(this.bytes.indexOf(marker, 0, "latin1") + marker.length).toString("latin1");
  }

  /** Takes all that comes before the other end finishes, and closes. */
  async readToEnd() {
    await until(() => this.ended || this.reason);
    this.wsi.close();
    return this.take().toString("latin1");
  }
}
