import { isIP } from "node:net";
import type { Address } from "@netrole/core";
import { Loop } from "@netrole/core/internal";
import type { DialSettings } from "@netrole/net";
import type { Perf } from "../stream.ts";
import type { LinkHost } from "./binding.ts";
import type { Route } from "./route.ts";

/** Times the steps of one link, for a stream type with `perf`. A step not taken counts as 0. */
export class Stopwatch {
  readonly #host: LinkHost;
  readonly #start: number;
  readonly #at: { resolved?: number; connected?: number; secured?: number } = {};
  readonly #found = new Set<string>();

  private constructor(host: LinkHost) {
    this.#host = host;
    this.#start = this.#now();
  }

  /** Starts one, if the stream's type asks for it. */
  static for(host: LinkHost): Stopwatch | undefined {
    return host.type.perf ? new Stopwatch(host) : undefined;
  }

  /** The route's settings, with the hooks that it needs. */
  watch({ settings, port }: Route): DialSettings {
    const { io } = Loop.of(this.#host.runtime.context);
    let both: Promise<readonly string[]> | undefined;
    const resolver: DialSettings["resolver"] = {
      lookup: async (name, options) => {
        const found = await (settings.resolver?.lookup(name, options) ??
          (both ??= io.resolve(name, port)));
        for (const address of found) this.#found.add(address);
        return found.filter((address) => !options?.family || isIP(address) === options.family);
      },
    };
    const onStep = (step: "resolved" | "connected" | "secured"): void =>
      void (this.#at[step] ??= this.#now());
    return { ...settings, resolver, onStep };
  }

  /** TLS is up, for a link that reports before its dial has ended. */
  secured(): void {
    this.#at.secured ??= this.#now();
  }

  /** The peer has answered. */
  report(address: Address | undefined, status?: number): void {
    const start = this.#start;
    const { resolved = start, connected = resolved, secured = connected } = this.#at;
    const perf: Perf = {
      peer: address?.transport === "tcp" ? address.hostname : address?.path ?? "",
      dns_us: resolved - start,
      sockconn_us: connected - resolved,
      tls_us: secured - connected,
      txn_resp_us: this.#now() - secured,
      dns: [...this.#found],
    };
    const http = status && { prot_specific: { protocol: "http", resp: status } };
    this.#host.perf(JSON.stringify({ ...perf, ...http || {} }));
  }

  #now(): number {
    return Math.round(this.#host.runtime.context.scheduler.now());
  }
}
