import type { ConnectOptions } from "@netrole/core/internal";
import { check, cString, encodeSockaddr, Sock, socketCalls } from "@netrole/sys/internal";

const IPPROTO_IP = 0, IP_TOS = 1, IP_BIND_ADDRESS_NO_PORT = 24, IPV6_TCLASS = 67;
const SO_PRIORITY = 12, SO_BINDTODEVICE = 25;

/** Sets where a socket that is about to connect leaves from, and how its packets are marked. */
export function steerSocket(fd: number, family: number, options: ConnectOptions): void {
  const libc = socketCalls();
  const set = (option: keyof ConnectOptions, level: number, name: number): void => {
    const value = options[option];
    if (value === undefined) return;
    const bytes = typeof value === "string" ? cString(value) : Int32Array.of(value);
    check(`"${option}" ${value}`, libc.setsockopt(fd, level, name, bytes, bytes.byteLength));
  };
  set("interface", Sock.SOL_SOCKET, SO_BINDTODEVICE);
  // An IPv6 socket needs both, as its peer may be IPv4-mapped.
  set("typeOfService", IPPROTO_IP, IP_TOS);
  if (family === Sock.AF_INET6) set("typeOfService", Sock.IPPROTO_IPV6, IPV6_TCLASS);
  // This comes second, as IP_TOS sets a priority of its own.
  set("packetPriority", Sock.SOL_SOCKET, SO_PRIORITY);
  if (options.localAddress === undefined) return;
  // With the port left for `connect` to pick, one port can serve many peers.
  libc.setsockopt(fd, IPPROTO_IP, IP_BIND_ADDRESS_NO_PORT, Int32Array.of(1), 4);
  const sockaddr = encodeSockaddr({ hostname: options.localAddress, port: 0 });
  check("bind", libc.bind(fd, sockaddr, sockaddr.length));
}
