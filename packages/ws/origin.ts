import type { WebSocketProtocol } from "./protocol.ts";

/**
 * Whether a page from `origin` may connect to `authority`. Browsers send cookies with a WebSocket
 * handshake from any site, so without this any page could act as its visitor.
 */
export function allowsOrigin(
  origin: string,
  authority: string | undefined,
  allowed: WebSocketProtocol["origins"],
): boolean {
  if (allowed === "*") return true;
  // Some clients that are not browsers send a bare host. Ports may differ, as behind a proxy.
  const theirs = origin !== "null" &&
    hostname(origin.includes("://") ? origin : `http://${origin}`);
  if (theirs && theirs === hostname(`http://${authority ?? ""}`)) return true;
  if (typeof allowed === "function") return allowed(origin) === true;
  return allowed?.some((entry) => canonical(entry) === canonical(origin)) ?? false;
}

function hostname(url: string): string | undefined {
  return URL.parse(url)?.hostname;
}

/** An origin in lower case, with no default port and no slash at its end. */
function canonical(origin: string): string {
  const parsed = URL.parse(origin)?.origin;
  return parsed && parsed !== "null" ? parsed : origin.toLowerCase().replace(/\/$/, "");
}
