import { check } from "./errno.ts";
import { lazyLibc } from "./libc.ts";
import type { Library } from "./library.ts";
import { encodeSockaddr } from "./sockaddr.ts";
import { setSocketOption, Sock, socketCalls } from "./socket.ts";

/** Constants of <sys/socket.h> for datagrams. */
export const Udp = { DGRAM: 2, SO_BROADCAST: 6 } as const;

/** The multicast options of <netinet/in.h>, for each family. */
const V4 = { level: 0, via: 32, ttl: 33, loop: 34, join: 35, leave: 36 };
const V6 = { level: 41, via: 17, ttl: 18, loop: 19, join: 20, leave: 21 };

/** Calls on datagram sockets, as `Deno.dlopen` takes them. */
export const UDP_CALLS = {
  sendto: { parameters: ["i32", "buffer", "u32", "i32", "buffer", "u32"], result: "i32" },
  recvfrom: { parameters: ["i32", "buffer", "u32", "i32", "buffer", "buffer"], result: "i32" },
} as const;

/** The calls that carry an address with each datagram. */
export const udpCalls: () => Library<typeof UDP_CALLS> = lazyLibc(UDP_CALLS);

/** The multicast options of one socket. */
export class Multicast {
  readonly #fd: number;
  readonly #names: typeof V4;
  /** The interface as the kernel takes it: an IPv4 address, or for IPv6 an index. */
  readonly #via: Uint8Array;

  /** `via` is the interface's IPv4 address, or for IPv6 its name. */
  constructor(fd: number, family: number, via: string | undefined) {
    this.#fd = fd;
    this.#names = family === Sock.AF_INET ? V4 : V6;
    this.#via = family === Sock.AF_INET
      ? encodeSockaddr({ hostname: via ?? "0.0.0.0", port: 0 }).slice(4, 8)
      : encodeSockaddr({ hostname: `::%${via ?? ""}`, port: 0 }).slice(24);
    if (via === undefined) return;
    if (family !== Sock.AF_INET && !this.#via.some(Boolean)) {
      throw new Error(`There is no interface called ${JSON.stringify(via)}.`);
    }
    this.#set(this.#names.via, this.#via);
  }

  /** Sets how many hops the datagrams that it sends may take. */
  setTtl(hops: number): void {
    setSocketOption(this.#fd, this.#names.level, this.#names.ttl, hops);
  }

  /** Sets whether this machine hears what it sends. */
  setLoopback(loopback: boolean): void {
    setSocketOption(this.#fd, this.#names.level, this.#names.loop, Number(loopback));
  }

  /** Joins or leaves the group at the address `group`. */
  setMembership(group: string, member: boolean): void {
    const names = this.#names;
    const sockaddr = encodeSockaddr({ hostname: group, port: 0 });
    const ip = names === V4 ? sockaddr.subarray(4, 8) : sockaddr.subarray(8, 24);
    this.#set(member ? names.join : names.leave, Uint8Array.of(...ip, ...this.#via));
  }

  #set(name: number, value: Uint8Array): void {
    const { level } = this.#names;
    check("setsockopt", socketCalls().setsockopt(this.#fd, level, name, value, value.length));
  }
}
