import { readFileSync } from "node:fs";
import { isIP } from "node:net";
import { UsageError } from "@netrole/core";
import { messageOf } from "@netrole/core/internal";
import type { EngineTls } from "./options.ts";

/** One server of an engine. */
export interface Server {
  /** Its host and port, which is all of it that may be shown. */
  readonly label: string;
  readonly host: string;
  readonly port: number;
  readonly username: string | undefined;
  readonly password: string | undefined;
  /** Options for `node:tls`, if it is reached that way. */
  readonly tls: (EngineTls & { host: string; servername?: string }) | undefined;
}

/** What an engine's URLs may look like. */
export interface Dialect {
  /** Its URL schemes, with whether each means TLS. */
  readonly schemes: Readonly<Record<string, boolean>>;
  readonly defaultPort: number;
  /** Whether a URL may list several servers. If not, it may name a database. */
  readonly clustered: boolean;
}

/** What a URL says. */
export interface Address {
  readonly servers: Server[];
  readonly prefix: string | undefined;
  readonly database: number;
}

/** It never quotes the URL, as any part of a mistyped one may be a password. */
export function badUrl(problem: string): UsageError {
  return new UsageError("invalid_argument", `The backplane's URL ${problem}.`);
}

/** A URL's scheme, in lower case. */
export function schemeOf(url: string | URL): string {
  return /^\s*([a-z]+):\/\//i.exec(String(url))?.[1].toLowerCase() ?? "";
}

/** Reads `scheme://[user[:password]@]host[:port][,…][/database][?name=value&…]`. */
export function parseAddress(url: string | URL, dialect: Dialect, tls?: EngineTls): Address {
  const scheme = schemeOf(url);
  if (!Object.hasOwn(dialect.schemes, scheme)) {
    const schemes = Object.keys(dialect.schemes).map((name) => `${name}://`);
    throw badUrl(`must start with ${schemes.join(" or ")}`);
  }
  // NATS's own tools list whole URLs, so those are taken too.
  const entries = String(url).trim().slice(scheme.length + 3)
    .split(new RegExp(`,\\s*${scheme}://`, "i"))
    .map((entry) => /^(?:(.*)@)?([^/?]*)([^?]*)\??(.*)$/s.exec(entry)!);
  const path = entries.map((entry) => entry[3].replace(/^\/$/, "")).join("");
  if (!(dialect.clustered ? /^$/ : /^(\/\d{1,5})?$/).test(path)) {
    throw badUrl("has a path that means nothing here, or mixes schemes");
  }
  const { prefix, ...files } = readQuery(entries.map((entry) => entry[4]).join("&"));
  if (!tls && !dialect.schemes[scheme] && Object.keys(files).length > 0) {
    throw badUrl("names certificates, but its scheme is not one for TLS");
  }
  const secure = tls || dialect.schemes[scheme] ? { ...readFiles(files), ...tls } : undefined;
  if (!secure?.cert !== !secure?.key) throw badUrl('needs both "cert" and "key", or neither');
  const servers = entries.flatMap(([, credentials = entries[0][1] ?? "", hosts]) => {
    const [, username, password] = /^([^:]*):?(.*)$/s.exec(credentials)!;
    return hosts.split(",").map((text): Server => {
      const place = parseHost(text.trim(), dialect.defaultPort);
      const { host } = place;
      return {
        ...place,
        username: decode(username),
        password: decode(password),
        tls: secure && { ...secure, host, ...isIP(host) ? {} : { servername: host } },
      };
    });
  });
  if (servers.length > 1 && !dialect.clustered) throw badUrl("may name only one server");
  return { servers, prefix, database: Number(path.slice(1)) };
}

function parseHost(text: string, defaultPort: number): Pick<Server, "label" | "host" | "port"> {
  const [, name, digits] = /^([\w.-]+|\[[\da-f:.]+\])(?::(\d+))?$/i.exec(text) ?? [];
  const port = Number(digits ?? defaultPort);
  if (!name || port < 1 || port > 65_535) {
    throw badUrl("needs a host, with a port from 1 to 65535 or none");
  }
  return { label: `${name}:${port}`, host: name.replace(/^\[|\]$/g, ""), port };
}

function decode(text: string): string | undefined {
  try {
    return decodeURIComponent(text) || undefined;
  } catch {
    throw badUrl('has a bare "%" in its credentials. Write it as %25');
  }
}

function readQuery(query: string): Record<string, string> {
  const entries = [...new URLSearchParams(query)];
  if (entries.every(([name]) => /^(prefix|ca|cert|key)$/.test(name))) {
    return Object.fromEntries(entries);
  }
  throw badUrl('has an unknown parameter. It may have "prefix", "ca", "cert" and "key"');
}

function readFiles(paths: Record<string, string>): EngineTls {
  return Object.fromEntries(
    Object.entries(paths).map(([name, path]) => {
      try {
        return [name, readFileSync(path, "utf8").replace(/^\uFEFF/, "")];
      } catch (error) {
        throw badUrl(`names a "${name}" file that cannot be read: ${messageOf(error)}`);
      }
    }),
  );
}

/** The text of a client's error, less any secret. The error itself may hold the whole command. */
export function explain(error: unknown, { username, password }: Server): string {
  const secret = password ?? username;
  const text = (messageOf(error) || String(error)).replace(/\.$/, "");
  return secret ? text.replaceAll(secret, "***") : text;
}
