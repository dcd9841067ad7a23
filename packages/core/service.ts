import type { Vhost } from "./vhost.ts";
import type { Wsi } from "./wsi.ts";

/** A role set up to serve, such as `h1({ fetch })`. It goes in a listener's `roles`. */
export interface Service {
  /** The name for logs and errors. */
  readonly name: string;
  /**
   * Called once for each site that it serves on. A service that only takes connections over from
   * another, as WebSocket does from HTTP, registers itself in `site.shared` and returns nothing.
   */
  bind(site: Site): Acceptor | undefined;
}

/** The part of a {@linkcode Service} that takes new connections. */
export interface Acceptor {
  /** The name by which a TLS client asks for it. */
  readonly alpn?: string;
  /**
   * Whether a connection that starts with `bytes` is its own, or `undefined` if more are needed.
   * It is only asked where several share a port. One without this takes what no other wants.
   */
  sniff?(bytes: Uint8Array): boolean | undefined;
  /** Whether it takes what no other wants, where none is without `sniff`, to refuse it in words. */
  readonly lastResort?: boolean;
  /** Takes an established connection, by calling `wsi.become`. */
  accept(wsi: Wsi): void;
}

/** One vhost on one listener: a set of services, and the connections that they hold. */
export interface Site {
  /** The vhost whose topics and protocols its connections use. */
  readonly vhost: Vhost;
  /** Whether it is shutting down, so that no new work should start. */
  readonly draining: boolean;
  /** Whether its listener was retired, so that peers should be told to take later work elsewhere. */
  readonly retired: boolean;
  /** The site's one instance of `Class`, made on first use. Services find each other through it. */
  shared<Instance>(Class: new () => Instance): Instance;
}
