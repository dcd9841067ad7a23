import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { createLimits } from "@netrole/core";
import { Connection } from "@netrole/core/internal";
import { MemoryNetwork } from "@netrole/core/memory";
import { within } from "./drivers.ts";

export const bytesOf = (text) => new Uint8Array(Buffer.from(text, "latin1"));
export const textOf = (bytes) => Buffer.from(bytes).toString("latin1");

/** A role that consumes all and notes each call in `events`. `handlers` replace its own. */
export function recorder(events, handlers = {}) {
  return {
    name: "recorder",
    open: () => events.push("open"),
    data: (_wsi, bytes) => (events.push(`data ${textOf(bytes)}`), bytes.length),
    end: () => events.push("end"),
    writable: () => events.push("writable"),
    timeout: () => events.push("timeout"),
    drain: () => events.push("drain"),
    closed: (_wsi, reason) => events.push(`closed ${reason.code}`),
    ...handlers,
  };
}

/** A connection whose transport a test plays, on a memory network's context. Text is Latin-1. */
export class Scripted {
  depth = 0;
  /** How many more bytes the transport takes. */
  room = Infinity;
  /** What it took, write by write. */
  writes = [];
  /** Its other calls. */
  calls = [];
  /** The role's calls. */
  events = [];

  constructor(network, { handlers, role, data, limits, established = true, site, tls } = {}) {
    this.network = network;
    this.tls = tls;
    role ??= recorder(this.events, handlers);
    this.wsi = new Connection(site ?? network.context.clientSite, this, undefined, role, data);
    if (limits) this.wsi.limits = createLimits(limits);
    if (established) this.wsi.establish();
  }

  get sent() {
    return this.writes.join("");
  }

  /** The role's calls since the last look, once the turn has ended. */
  heard() {
    this.network.flush();
    return this.events.splice(0);
  }

  receive(text) {
    const bytes = bytesOf(text);
    this.wsi.receive(bytes);
    bytes.fill(0xdb);
  }

  /** Takes `count` more bytes, as when the peer reads. */
  allow(count) {
    this.room += count;
    this.wsi.transmit();
  }

  write(_wsi, bytes) {
    const taken = Math.min(bytes.length, this.room);
    this.room -= taken;
    if (taken > 0) this.writes.push(textOf(bytes.subarray(0, taken)));
    return taken;
  }

  setReading(_wsi, reading) {
    this.calls.push(reading ? "start" : "stop");
  }

  shutdown(_wsi, final) {
    this.calls.push(final ? "shutdown final" : "shutdown");
  }

  close(_wsi, _reason, orderly) {
    this.calls.push(orderly ? "close" : "reset");
  }
}

/** A test on the memory driver alone, which needs no mention of it in its name. */
export function simulate(name, fn, options = {}) {
  Deno.test(name, async () => {
    const errors = [];
    await using network = new MemoryNetwork({ onError: (error) => errors.push(error), ...options });
    const open = (settings) => new Scripted(network, settings);
    await within(60_000, fn({ network, context: network.context, errors, open }));
    network.flush();
    assert.deepEqual(errors, []);
  });
}
