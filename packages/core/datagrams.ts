/** A UDP endpoint, in the shape of `Deno.NetAddr`. */
export interface UdpAddress {
  /** The kind of address. */
  readonly transport: "udp";
  /** An IPv4 or IPv6 address, without brackets. */
  readonly hostname: string;
  /** The port. */
  readonly port: number;
}

/** How a UDP socket is set up, and who hears from it. */
export interface DatagramOptions {
  /** The address to bind. */
  readonly local: UdpAddress;
  /** The only peer to exchange datagrams with, if there is just one. */
  readonly remote: UdpAddress | undefined;
  /** The name that the user gave for `remote`, or else `local`: a permission is granted for that. */
  readonly name: string | undefined;
  /** Whether other sockets may bind the same address. */
  readonly reuseAddress: boolean;
  /** Whether it may send to a broadcast address. */
  readonly broadcast: boolean;
  /** The interface for multicast: its IPv4 address, or for IPv6 its name. */
  readonly multicastInterface: string | undefined;
  /** How many hops its multicast may take. */
  readonly multicastTtl: number | undefined;
  /** Whether this machine hears its multicast too. */
  readonly multicastLoopback: boolean | undefined;
  /** A datagram arrived. `bytes` is valid during the call only. */
  receive(bytes: Uint8Array, from: UdpAddress): void;
  /** A send or receive failed, with the system's own error. The socket goes on. */
  fail(error: unknown): void;
}

/** An open UDP socket. */
export interface DatagramBinding {
  /** Where it is bound, with the port that the system picked. */
  readonly address: UdpAddress;
  /** Sends or copies one datagram, to `remote` if there is one. It says whether there was room. */
  send(bytes: Uint8Array, to: UdpAddress): boolean;
  /** Joins or leaves a multicast group. It throws the system's own error. */
  setMembership(group: string, member: boolean): void;
  /** Sets whether it keeps the process alive. */
  setRef(ref: boolean): void;
  /** Sends what it has taken and releases the socket. It is the last call. */
  close(): Promise<void>;
}
