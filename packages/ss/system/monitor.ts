import { type Context, Sul } from "@netrole/core";
import { checkOptions, is, onAbort, type Rules } from "@netrole/core/internal";
import { StreamError } from "../errors.ts";
import type { Streams } from "../streams.ts";
import { Bus, type Member } from "./bus.ts";
import {
  type Connectivity,
  DETECT_RULES,
  detectCaptivePortal,
  type DetectOptions,
} from "./captive_portal.ts";
import { decodeSystemMessage, encodeSystemMessage, MessageClass } from "./message.ts";

/** A change to the machine's network. A `NetlinkEvent` is one. */
export interface NetworkChange {
  /** What changed. Only `route` is passed on. */
  readonly type: string;
  /** `added`, `changed` or `removed`. */
  readonly action: string;
  /** The route that changed. */
  readonly route?: { readonly gateway: string | null };
}

/** Options for {@linkcode monitorSystem}. */
export interface MonitorOptions extends DetectOptions {
  /** Changes to pass on, such as `await mirror()` of `@netrole/netlink`. @default none */
  network?: AsyncIterable<NetworkChange>;
}

/** Keeps the system stream told of the network. Disposing it closes it. */
export interface SystemMonitor extends AsyncDisposable {
  /** What the last check found, if one has finished. */
  readonly connectivity: Connectivity | undefined;
  /** Stops. It leaves `network` open. */
  close(): void;
}

const RULES: Rules<MonitorOptions> = { ...DETECT_RULES, network: is.object };
/** The least time between checks, in microseconds, however many are asked for. */
const CHECK_INTERVAL = 1_000_000;

/**
 * Sends network events to the system streams of this process and of its proxy's clients. If the
 * policy has `captive_portal_detect`, it checks now, when a gateway changes, and when asked to.
 */
export function monitorSystem(
  streams: Pick<Streams, "context" | "request">,
  options: MonitorOptions = {},
): SystemMonitor {
  checkOptions("monitorSystem", options, RULES);
  options.signal?.throwIfAborted();
  return new Monitor(streams, options);
}

class Monitor implements SystemMonitor, Member {
  readonly classes = MessageClass.network;
  connectivity: Connectivity | undefined;
  readonly #streams: Pick<Streams, "request">;
  readonly #context: Context;
  readonly #bus: Bus;
  readonly #timeout: number | undefined;
  readonly #stop = new AbortController();
  readonly #pause: Sul;
  #busy = false;
  #again = false;

  constructor(streams: Pick<Streams, "context" | "request">, options: MonitorOptions) {
    this.#streams = streams;
    const context = this.#context = streams.context;
    this.#bus = Bus.of(context);
    this.#timeout = options.timeout;
    this.#pause = new Sul(context.scheduler, () => this.#check());
    this.#bus.join(this);
    for (const signal of [options.signal, context.signal]) {
      onAbort(this.#stop.signal, onAbort(signal, () => this.close()));
    }
    if (options.network) {
      this.#follow(options.network).catch((error) => context.report(error, "the network's events"));
    }
    this.#check();
  }

  receive(message: Uint8Array): void {
    if (!/"trigger"\s*:\s*"cpdcheck"/.test(decodeSystemMessage(message).text())) return;
    if (this.#busy) this.#again = true;
    else this.#checkSoon();
  }

  close(): void {
    this.#stop.abort();
    this.#pause.cancel();
    this.#bus.leave(this);
  }

  [Symbol.asyncDispose](): Promise<void> {
    return Promise.resolve(this.close());
  }

  #checkSoon(): void {
    this.#busy = true;
    this.#pause.schedule(CHECK_INTERVAL);
  }

  async #check(): Promise<void> {
    const { signal } = this.#stop;
    this.#busy = true;
    this.#again = false;
    try {
      const result = await detectCaptivePortal(this.#streams, { timeout: this.#timeout, signal });
      this.connectivity = result;
      this.#tell({ type: "cpd", result }, "cpd");
    } catch (error) {
      const unasked = error instanceof StreamError &&
        (error.code === "unknown_stream_type" || error.code === "destroyed");
      if (!unasked && !signal.aborted) this.#context.report(error, "captive portal detection");
    }
    this.#busy = false;
    if (this.#again && !signal.aborted) this.#checkSoon();
  }

  async #follow(network: AsyncIterable<NetworkChange>): Promise<void> {
    for await (const { type, action, route } of network) {
      if (this.#stop.signal.aborted) return;
      if (type !== "route") continue;
      this.#tell({ rt: action === "removed" ? "del" : "add" });
      if (route?.gateway) this.#tell({ trigger: "cpdcheck", src: "gw-change" });
    }
  }

  #tell(event: Record<string, string>, topic?: string): void {
    this.#bus.send(encodeSystemMessage(MessageClass.network, event), undefined, topic);
  }
}
