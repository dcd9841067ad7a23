import type { ConnInfo as HonoConnInfo } from "hono/conninfo";
import { UsageError } from "@netrole/core";
import type { HandlerInfo } from "@netrole/http";
import { exchangeOf } from "@netrole/http/internal";

/**
 * Hono's own type, which Hono documents.
 * @ignore
 */
type ConnInfo = HonoConnInfo;

/** The client's address. A client on a Unix socket has none. */
export function getConnInfo(c: { req: { raw: Request }; env: unknown }): ConnInfo {
  // A middleware may have replaced the request, or the app may have been given another `env`.
  const address = (exchangeOf(c.req.raw) ?? c.env as Partial<HandlerInfo> | undefined)?.remoteAddr;
  if (!address) {
    throw new UsageError("invalid_argument", "getConnInfo needs a request from a Netrole server.");
  }
  if (address.transport !== "tcp") return { remote: {} };
  const { hostname, port } = address;
  const addressType = hostname.includes(":") ? "IPv6" : "IPv4";
  return { remote: { transport: "tcp", address: hostname, addressType, port } };
}
