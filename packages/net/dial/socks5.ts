import type { Role, Wsi } from "@netrole/core";
import { encodeUtf8 } from "@netrole/core/internal";
import { ipBytes } from "./ip_prefix.ts";
import type { Tunnel, TunnelRequest } from "./tunnel.ts";

interface Handshake {
  readonly request: TunnelRequest;
  /** Reads the answer that is due, and returns how many bytes it took: 0 if it is not all there. */
  expect(wsi: Wsi<Handshake>, bytes: Uint8Array): number;
}

const VERSION = 5, CONNECT = 1;
const NO_AUTHENTICATION = 0, PASSWORD = 2;
const IPV4 = 1, DOMAIN = 3, IPV6 = 4;

/** RFC 1928 §6. */
const REPLIES: Record<number, readonly [code: string, message: string]> = {
  1: ["proxy_failed", "The proxy reports a general failure."],
  2: ["proxy_refused", "The proxy's rules do not allow it."],
  3: ["unreachable", "The proxy has no route to that network."],
  4: ["unreachable", "The proxy cannot find or reach that host."],
  5: ["refused", "The proxy reports that nothing listens there."],
  6: ["timeout", "The proxy gave up waiting for that host."],
  7: ["proxy_refused", "The proxy does not make connections."],
  8: ["proxy_refused", "The proxy does not take that kind of address."],
};

const role: Role<Handshake> = {
  name: "socks5",
  open(wsi: Wsi<Handshake>): void {
    const methods = [NO_AUTHENTICATION, ...wsi.data.request.credentials ? [PASSWORD] : []];
    wsi.write(Uint8Array.of(VERSION, methods.length, ...methods));
  },
  data(wsi: Wsi<Handshake>, bytes: Uint8Array): number {
    const handshake = wsi.data;
    let at = 0;
    // A proxy may answer ahead of the question, so one read can hold several steps.
    while (bytes.length - at >= 2) {
      const step = handshake.expect;
      at += step(wsi, bytes.subarray(at));
      if (handshake.expect === step) break;
    }
    return at;
  },
  end: (wsi) => void fail(wsi, "proxy_failed", "The proxy hung up. Does it speak SOCKS5?"),
  closed: (wsi, reason) => wsi.data.request.closed(reason),
};

/** SOCKS5 (RFC 1928), with a user name and password (RFC 1929). The proxy looks names up. */
export const socks5Tunnel: Tunnel = (wsi, request) => {
  wsi.become(role, { request, expect: method });
};

function method(wsi: Wsi<Handshake>, [version, chosen]: Uint8Array): number {
  const { credentials } = wsi.data.request;
  if (version !== VERSION) return notSocks(wsi);
  if (chosen === NO_AUTHENTICATION) return connect(wsi);
  if (chosen !== PASSWORD || !credentials) {
    const message = credentials
      ? "The proxy does not take a user name and password."
      : "The proxy wants a user name and password. Put them in its URL.";
    return fail(wsi, "proxy_auth_failed", message);
  }
  wsi.write(Uint8Array.of(1, ...counted(credentials.username), ...counted(credentials.password)));
  wsi.data.expect = verdict;
  return 2;
}

function verdict(wsi: Wsi<Handshake>, [, status]: Uint8Array): number {
  if (status === 0) return connect(wsi);
  return fail(wsi, "proxy_auth_failed", "The proxy refused the user name and password.");
}

function connect(wsi: Wsi<Handshake>): number {
  const { host, port } = wsi.data.request;
  const ip = ipBytes(host);
  const address = ip ? [ip.length === 4 ? IPV4 : IPV6, ...ip] : [DOMAIN, ...counted(host)];
  wsi.write(Uint8Array.of(VERSION, CONNECT, 0, ...address, port >> 8, port & 0xff));
  wsi.data.expect = reply;
  return 2;
}

function reply(wsi: Wsi<Handshake>, bytes: Uint8Array): number {
  const [version, status, , kind, first] = bytes;
  if (version !== VERSION) return notSocks(wsi);
  if (status !== 0) {
    return fail(wsi, ...REPLIES[status] ?? ["proxy_failed", `The proxy reports error ${status}.`]);
  }
  if (bytes.length < 5) return 0;
  const bound = kind === IPV4 ? 4 : kind === IPV6 ? 16 : kind === DOMAIN ? 1 + first : undefined;
  if (bound === undefined) return notSocks(wsi);
  if (bytes.length < 6 + bound) return 0;
  wsi.data.request.opened();
  return 6 + bound;
}

function counted(text: string): number[] {
  const bytes = encodeUtf8(text);
  return [bytes.length, ...bytes];
}

function notSocks(wsi: Wsi): number {
  return fail(wsi, "protocol_error", "The proxy's answer is not SOCKS5.");
}

function fail(wsi: Wsi, code: string, message: string): number {
  wsi.abort({ code, fault: "peer", message });
  return 0;
}
