/** One of this machine's own addresses. */
export interface SourceAddress {
  /** An IPv4 or IPv6 address, without a zone. */
  readonly address: string;
  /** The length of its subnet's prefix, in bits. */
  readonly prefix: number;
  /** The name of the interface that has it. */
  readonly interface: string;
  /** Whether its preferred lifetime is over, so that new connections should avoid it. */
  readonly deprecated: boolean;
  /** Whether it is an IPv6 privacy address. @default false */
  readonly temporary?: boolean;
  /** Whether it is a Mobile IPv6 home address. @default false */
  readonly home?: boolean;
}

/** A way to a destination. */
export interface RoutePath {
  /** The name of the interface that it leaves by. */
  readonly interface: string;
  /** The source address that the route asks for, if it asks for one. */
  readonly source: string | null;
  /** Whether it carries one IP version inside the other, as 6rd and DS-Lite do. @default false */
  readonly encapsulated?: boolean;
}

/** A live view of this machine's addresses and routes, such as `mirror()` of `@netrole/netlink`. */
export interface RouteSource {
  /** The way to an IP address, through the interface `via` if that is given, or nothing. */
  pathTo(address: string, via?: string): RoutePath | undefined;
  /** The addresses that can be bound now: all of them, or those of one interface if it is up. */
  sources(name?: string): readonly SourceAddress[];
  /** Calls `listener` after each batch of changes. Returns the call that stops that. */
  subscribe(listener: () => void): () => void;
}
