import { formatIp, parseIp } from "./ip.ts";
import { cString } from "./library.ts";
import { Sock, socketCalls } from "./socket.ts";

/** An IP address and port, or a Unix path, where `@name` is an abstract one. */
export type SocketAddress = { hostname: string; port: number } | { path: string };

const SOCKADDR_IPV4_SIZE = 16;
/** The size of `sockaddr_in6`, which holds either kind of IP address. */
export const SOCKADDR_IP_SIZE = 28;
/** The size of `sockaddr_storage`, which holds any address. */
const SOCKADDR_SIZE = 128;

/** The `sockaddr` for an address. Its first byte is the family. */
export function encodeSockaddr(address: SocketAddress): Uint8Array<ArrayBuffer> {
  if ("path" in address) {
    const { path } = address;
    // An abstract name starts with a NUL, and its length is the address's: it has no terminator.
    const name = path.startsWith("@") ? [0, ...cString(path.slice(1)).slice(0, -1)] : cString(path);
    return Uint8Array.of(Sock.AF_UNIX, 0, ...name);
  }
  const [text, zone] = address.hostname.split("%");
  const ip = parseIp(text);
  if (!ip) throw new TypeError(`${JSON.stringify(address.hostname)} is not an IP address.`);
  const bytes = new Uint8Array(ip.length === 4 ? SOCKADDR_IPV4_SIZE : SOCKADDR_IP_SIZE);
  const view = new DataView(bytes.buffer);
  view.setUint16(0, ip.length === 4 ? Sock.AF_INET : Sock.AF_INET6, true);
  view.setUint16(2, address.port);
  bytes.set(ip, ip.length === 4 ? 4 : 8);
  if (zone) view.setUint32(24, Number(zone) || socketCalls().if_nametoindex(cString(zone)), true);
  return bytes;
}

/** The address in a `sockaddr`, which for a Unix one must be cut to the length that the kernel gave. */
export function decodeSockaddr(bytes: Uint8Array): SocketAddress {
  if (bytes[0] === Sock.AF_UNIX) {
    const name = new TextDecoder().decode(bytes.subarray(2));
    return { path: name.startsWith("\0") ? `@${name.slice(1)}` : name.split("\0")[0] };
  }
  const port = (bytes[2] << 8) | bytes[3];
  if (bytes[0] === Sock.AF_INET) return { hostname: formatIp(bytes.subarray(4, 8)), port };
  const zone = new DataView(bytes.buffer, bytes.byteOffset).getUint32(24, true);
  return { hostname: formatIp(bytes.subarray(8, 24)) + (zone ? `%${zone}` : ""), port };
}

const found = new Uint8Array(SOCKADDR_SIZE);
const size = new Uint32Array(1);

/** The address of a socket's own end or of its peer, or nothing if it has none. */
export function socketAddress(fd: number, end: "local" | "remote"): SocketAddress | undefined {
  if (end === "remote" && findPeer(fd, SOCKADDR_IPV4_SIZE)) {
    const whole = found[0] === Sock.AF_INET ||
      (found[0] === Sock.AF_INET6 && findPeer(fd, SOCKADDR_IP_SIZE));
    if (whole) return decodeSockaddr(found);
  }
  size[0] = SOCKADDR_SIZE;
  const failed = socketCalls()[end === "local" ? "getsockname" : "getpeername"](fd, found, size);
  return failed ? undefined : decodeSockaddr(found.subarray(0, size[0]));
}

/** Unlike `getpeername`, this still answers after a reset. It refuses a length beyond the address's. */
function findPeer(fd: number, length: number): boolean {
  size[0] = length;
  return socketCalls().getsockopt(fd, Sock.SOL_SOCKET, Sock.SO_PEERNAME, found, size) === 0;
}
