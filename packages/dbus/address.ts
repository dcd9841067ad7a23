import { type Address, UsageError } from "@netrole/core";
import type { Endpoint } from "@netrole/net";
import { badArgument, describe } from "./errors.ts";

/** One place where a server may be. */
export interface Candidate {
  readonly endpoint: Endpoint;
  /** The id that the server must have, if the address gives one. */
  readonly guid: string | undefined;
}

const KEYS: ReadonlyMap<string, readonly string[]> = new Map([
  ["unix", ["path", "abstract", "guid"]],
  // `family` only narrows the look-up, and every address of the host is tried.
  ["tcp", ["host", "port", "family", "bind", "guid"]],
]);

/** The address that `session` or `system` stands for. Any other is returned as it is. */
export function locateBus(bus: string, variable: (name: string) => string | undefined): string {
  if (bus === "system") {
    return variable("DBUS_SYSTEM_BUS_ADDRESS") || "unix:path=/var/run/dbus/system_bus_socket";
  }
  if (bus !== "session") return bus;
  const address = variable("DBUS_SESSION_BUS_ADDRESS");
  if (address) return address;
  const folder = variable("XDG_RUNTIME_DIR");
  if (folder) return `unix:path=${escape(folder)}/bus`;
  const message = "There is no session bus: neither DBUS_SESSION_BUS_ADDRESS nor " +
    "XDG_RUNTIME_DIR is set. Give an address, or run under dbus-run-session.";
  throw new UsageError("unsupported", message);
}

/** The candidates of an address list, in order, as the specification's "Server Addresses" has it. */
export function parseAddress(address: string): Candidate[] {
  const fail = (why: string): never => {
    throw badArgument(`The D-Bus address ${describe(address)} is not valid: ${why}.`);
  };
  const candidates: Candidate[] = [];
  let unknown: string | undefined;
  for (const entry of address.trim().split(";").filter(Boolean)) {
    const [, transport, rest] = /^([\w-]+):(.*)$/s.exec(entry) ??
      fail('it should be "session", "system", or like "unix:path=/run/bus"');
    const keys = KEYS.get(transport);
    if (!keys) {
      unknown ??= transport;
      continue;
    }
    const values = new Map<string, string>();
    for (const pair of rest.split(",").filter(Boolean)) {
      const [, key, value] = /^([^=]+)=(.+)$/s.exec(pair) ?? fail(`"${pair}" is not key=value`);
      if (!keys.includes(key)) {
        fail(`a client of "${transport}" takes ${keys.join(", ")}, not ${key}`);
      }
      if (values.has(key)) fail(`it has "${key}" twice`);
      values.set(key, unescape(value) ?? fail(`"${key}" has a bad % escape`));
    }
    const endpoint = transport === "unix" ? unixEndpoint(values) : tcpEndpoint(values);
    if (typeof endpoint === "string") return fail(endpoint);
    candidates.push({ endpoint, guid: values.get("guid")?.toLowerCase() });
  }
  if (candidates.length > 0) return candidates;
  if (!unknown) fail("it is empty");
  const message = `The D-Bus transport "${unknown}" is not supported. "unix" and "tcp" are.`;
  throw new UsageError("unsupported", message);
}

/** The address by which clients reach a listener. */
export function formatServerAddress(address: Address, guid: string): string {
  const place = address.transport === "tcp"
    ? `tcp:host=${escape(address.hostname)},port=${address.port}`
    : address.path.startsWith("@")
    ? `unix:abstract=${escape(address.path.slice(1))}`
    : `unix:path=${escape(address.path)}`;
  return `${place},guid=${guid}`;
}

function unixEndpoint(values: Map<string, string>): Endpoint | string {
  const path = values.get("path"), abstract = values.get("abstract");
  if (!path === !abstract) return 'it needs either "path" or "abstract"';
  return { path: path?.replace(/^@/, "./@") ?? `@${abstract}` };
}

function tcpEndpoint(values: Map<string, string>): Endpoint | string {
  const port = values.get("port") ?? "";
  if (!/^[1-9]\d*$/.test(port) || Number(port) > 65_535) return 'it needs a "port" from 1 to 65535';
  return { host: values.get("host") ?? "localhost", port: Number(port) };
}

function escape(text: string): string {
  return encodeURIComponent(text).replaceAll("%2F", "/")
    .replace(/[!'()*~]/g, (mark) => `%${mark.charCodeAt(0).toString(16)}`);
}

function unescape(text: string): string | undefined {
  try {
    return decodeURIComponent(text);
  } catch {
    return undefined;
  }
}
