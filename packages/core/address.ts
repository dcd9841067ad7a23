/** A TCP endpoint, in the shape of `Deno.NetAddr`. */
export interface TcpAddress {
  /** The kind of address. */
  readonly transport: "tcp";
  /** An IPv4 or IPv6 address, without brackets. */
  readonly hostname: string;
  /** The port. */
  readonly port: number;
}

/** A Unix socket, in the shape of `Deno.UnixAddr`. */
export interface UnixAddress {
  /** The kind of address. */
  readonly transport: "unix";
  /** A file path; `@name` for an abstract socket; empty for an unnamed one. */
  readonly path: string;
  /** It has none. Saying so lets code that only logs a `hostname` read it from any address. */
  readonly hostname?: undefined;
  /** It has none. */
  readonly port?: undefined;
}

/** One end of a connection. */
export type Address = TcpAddress | UnixAddress;

/** An address as people write it: `127.0.0.1:80`, `[::1]:80` or a socket's path. */
export function formatAddress(address: Address): string {
  if (address.transport === "unix") return address.path;
  const { hostname, port } = address;
  return hostname.includes(":") ? `[${hostname}]:${port}` : `${hostname}:${port}`;
}
