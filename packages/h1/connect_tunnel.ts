import { Buffer } from "node:buffer";
import { formatAddress, type Role, type Wsi } from "@netrole/core";
import { encodeUtf8, escapeControls } from "@netrole/core/internal";
import { HttpError } from "@netrole/http";
import type { Tunnel, TunnelRequest } from "@netrole/net";
import { HeadReader } from "./head_reader.ts";
import { parseStatusLine } from "./parse_head.ts";

interface Handshake {
  readonly request: TunnelRequest;
  readonly reader: HeadReader;
}

/** The most bytes in a proxy's head. */
const MAX_HEAD = 64 * 1024;

const role: Role<Handshake> = {
  name: "connect",
  open(wsi: Wsi<Handshake>): void {
    const { host, port, credentials } = wsi.data.request;
    const authority = formatAddress({ transport: "tcp", hostname: host, port });
    const lines = [`CONNECT ${authority} HTTP/1.1`, `Host: ${authority}`];
    if (credentials) {
      const basic = Buffer.from(`${credentials.username}:${credentials.password}`);
      lines.push(`Proxy-Authorization: Basic ${basic.toString("base64")}`);
    }
    wsi.write(encodeUtf8(`${lines.join("\r\n")}\r\n\r\n`));
  },
  data(wsi: Wsi<Handshake>, bytes: Uint8Array): number {
    try {
      return readAnswer(wsi, bytes);
    } catch (error) {
      if (!(error instanceof HttpError)) throw error;
      const message = `The proxy's answer is not an HTTP head of at most ${MAX_HEAD} bytes.`;
      fail(wsi, "protocol_error", message);
      return 0;
    }
  },
  end: (wsi) => fail(wsi, "proxy_failed", "The proxy hung up. Does it speak HTTP?"),
  closed: (wsi, reason) => wsi.data.request.closed(reason),
};

/**
 * Asks an HTTP proxy for a tunnel (RFC 9110 §9.3.6), with Basic credentials. The HTTP and WebSocket
 * clients use it by themselves; hand it to any other client as `tunnel`.
 */
export const connectTunnel: Tunnel = (wsi, request) => {
  wsi.become(role, { request, reader: new HeadReader(MAX_HEAD) });
};

function readAnswer(wsi: Wsi<Handshake>, bytes: Uint8Array): number {
  const { request, reader } = wsi.data;
  let at = 0;
  for (let head; (head = reader.read(bytes, at, "response"));) {
    at = head.end;
    const { status, statusText } = parseStatusLine(head.startLine);
    if (status < 200) continue;
    const answer = escapeControls(`${status} ${statusText.slice(0, 100)}`.trim());
    // A 2xx has no body, whatever its fields say: the next byte is the far host's.
    if (status < 300) request.opened();
    // Some proxies answer a wrong password with 401.
    else if (status === 407 || status === 401) {
      const why = request.credentials
        ? `The proxy refused the user name and password (${answer}).`
        : `The proxy wants a user name and password (${answer}). Put them in its URL.`;
      fail(wsi, "proxy_auth_failed", why);
    } else {
      fail(wsi, status < 500 ? "proxy_refused" : "proxy_failed", `The proxy answered ${answer}.`);
    }
    break;
  }
  return at;
}

function fail(wsi: Wsi, code: string, message: string): void {
  wsi.abort({ code, fault: "peer", message });
}
