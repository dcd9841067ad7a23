import type { Address, Context, DrainOptions, Site, Vhost } from "@netrole/core";
import {
  type Binding,
  checkOptions,
  DRAIN_RULES,
  type Loop,
  type LoopSite,
} from "@netrole/core/internal";
import type { ListenerSites } from "./listener_sites.ts";
import type { TlsServerOptions } from "./tls/options.ts";

/** A listening socket and the connections that it has accepted. Disposing it closes it. */
export interface Listener extends AsyncDisposable {
  /** Where it listens. */
  readonly address: Address;
  /** The port that it listens on, or 0 on a Unix socket. */
  readonly port: number;
  /** The context that it runs on. */
  readonly context: Context;
  /** The vhost whose topics and protocols its connections use. */
  readonly vhost: Vhost;
  /** How many connections are open. */
  readonly connections: number;
  /** Resolves once it has closed, and its last connection too. */
  readonly finished: Promise<void>;
  /** The site that a host name picks, which is `wsi.site` where a TLS client asked for that name. */
  siteFor(name: string): Site;
  /**
   * Replaces the listener's `tls`, or that of the site with `name` among its `names`. Open
   * connections go on as they are. If it throws, the old certificate stays in use.
   */
  replaceTls(tls: TlsServerOptions, name?: string): void;
  /**
   * Stops listening and closes no connection, for when another process takes over the socket. HTTP
   * clients are told with their next response to connect anew. It resolves as `finished` does.
   */
  retire(): Promise<void>;
  /** Stops listening, lets connections finish, and cuts those that are left when time is up. */
  close(options?: DrainOptions): Promise<void>;
  /** Lets the listening socket keep the process alive, as it does by default. */
  ref(): void;
  /** Lets the process exit while it listens. Its open connections still keep the process alive. */
  unref(): void;
}

/** The listener that {@linkcode listen} makes. */
export class SiteListener implements Listener {
  readonly context: Loop;
  readonly #binding: Binding;
  readonly #sites: ListenerSites;
  readonly #site: LoopSite;
  readonly #release: () => Promise<void>;
  readonly #finished = Promise.withResolvers<void>();
  #listening = true;
  #closing = false;

  /** `release` runs after the last connection has closed. */
  constructor(binding: Binding, sites: ListenerSites, release: () => Promise<void>) {
    this.context = sites.main.site.loop;
    this.#binding = binding;
    this.#sites = sites;
    this.#site = sites.main.site;
    this.#release = release;
    this.context.resources.add(this);
  }

  get address(): Address {
    return this.#binding.address;
  }

  get port(): number {
    return this.address.transport === "tcp" ? this.address.port : 0;
  }

  get vhost(): Vhost {
    return this.#site.vhost;
  }

  get connections(): number {
    return this.#site.sockets;
  }

  get finished(): Promise<void> {
    return this.#finished.promise;
  }

  siteFor(name: string): Site {
    return this.#sites.match(name).site;
  }

  replaceTls(tls: TlsServerOptions, name?: string): void {
    this.#sites.replaceTls(tls, name);
  }

  async retire(): Promise<void> {
    this.#stopListening();
    await Promise.all(this.#sites.all.map((site) => site.retire()));
    await this.close();
  }

  async close(options?: DrainOptions): Promise<void> {
    checkOptions("close", options ?? {}, DRAIN_RULES);
    const first = !this.#closing;
    this.#closing = true;
    this.#stopListening();
    // A second call drains too, so that it can bring the deadline forward.
    await Promise.all(this.#sites.all.map((site) => site.drain(options)));
    if (first) {
      await this.#release();
      this.context.resources.delete(this);
      this.#finished.resolve();
    }
    await this.finished;
  }

  ref(): void {
    this.#binding.setRef(true);
  }

  unref(): void {
    this.#binding.setRef(false);
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #stopListening(): void {
    if (this.#listening) this.#binding.close();
    this.#listening = false;
  }
}
