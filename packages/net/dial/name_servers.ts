import { Resolver as RuntimeResolver } from "node:dns/promises";
import { isIP } from "node:net";
import { ConnectionError, type Context, UsageError } from "@netrole/core";
import {
  abortable,
  checkOptions,
  is,
  messageOf,
  RecencyMap,
  type Rules,
} from "@netrole/core/internal";
import { defaultContext } from "../create_context.ts";
import { formatEndpoint } from "../endpoint.ts";
import { orderAddresses } from "./address_order.ts";
import { asciiName } from "./host_name.ts";
import { ipBytes } from "./ip_prefix.ts";
import type { LookupOptions, Resolver } from "./resolver.ts";

/** Options for {@linkcode createResolver}. */
export interface ResolverOptions {
  /** The name servers, tried in order: `192.0.2.53`, `192.0.2.53:5353` or `[2001:db8::53]:5353`. */
  servers: readonly string[];
  /** Milliseconds to wait for one server. Each is tried twice. @default 2000 */
  timeout?: number;
  /** The most milliseconds that an answer is kept, whatever its TTL. @default 300000 */
  maxTtl?: number;
  /** Milliseconds that "there is no such record" is kept. @default 5000 */
  negativeTtl?: number;
  /** The most answers kept, at one for each name and IP version. 0 keeps none. @default 10000 */
  maxEntries?: number;
  /** The context whose clock ages the answers. @default the thread's own */
  context?: Context;
}

/** A resolver that asks chosen name servers. It holds nothing open, so it needs no closing. */
export interface DnsResolver extends Resolver {
  /** The addresses of `name`, in RFC 6724 order, or none. It rejects if no server answers. */
  lookup(name: string, options?: LookupOptions): Promise<string[]>;
  /** The names of an IP address, or none. These are not cached. */
  reverse(address: string, options?: { signal?: AbortSignal }): Promise<string[]>;
  /** Forgets every answer, as is wise after a move to another network. */
  clear(): void;
}

const RULES: Rules<ResolverOptions> = {
  servers: is.listOf(is.string),
  timeout: is.between(1, 2 ** 31 - 1),
  maxTtl: is.count,
  negativeTtl: is.count,
  maxEntries: is.count,
  context: is.object,
};
const LOOKUP_RULES: Rules<LookupOptions> = { family: is.oneOf(4, 6), signal: is.object };

/** A server's word that there is no such name, or no record of the type. */
const ABSENT = ["ENOTFOUND", "ENODATA"];
const ROUNDS = 2;

/** Makes a resolver that asks `servers` and not the system, and keeps answers for their TTL. */
export function createResolver(options: ResolverOptions): DnsResolver {
  checkOptions("createResolver", options, RULES);
  if (!options.servers?.length) {
    throw new UsageError("invalid_option", 'createResolver: give at least one of "servers".');
  }
  return new NameServers(options);
}

interface Server {
  readonly address: string;
  readonly resolver: RuntimeResolver;
}

interface Entry {
  readonly addresses: Promise<string[]>;
  /** While the question is out this is `Infinity`, so that all who ask share it. */
  expires: number;
}

class NameServers implements DnsResolver {
  readonly #options: ResolverOptions;
  readonly #context: Context;
  readonly #cache = new RecencyMap<string, Entry>();
  /** The last to answer comes first, so that a dead one costs its timeout only once. */
  #servers: Server[];

  constructor(options: ResolverOptions) {
    this.#options = options;
    this.#context = options.context ?? defaultContext();
    this.#servers = options.servers.map((text) => openServer(text, options.timeout ?? 2000));
  }

  async lookup(name: string, options: LookupOptions = {}): Promise<string[]> {
    checkOptions("lookup", options, LOOKUP_RULES);
    options.signal?.throwIfAborted();
    const families = options.family ? [options.family] : [6, 4] as const;
    if (isIP(name)) return families.some((family) => family === isIP(name)) ? [name] : [];
    const ascii = asciiName(name)?.replace(/\.$/, "");
    if (!ascii) {
      throw new UsageError("invalid_argument", `${JSON.stringify(name)} is not a host name.`);
    }
    const asking = Promise.allSettled(families.map((family) => this.#addresses(ascii, family)));
    const answers = await abortable(asking, options.signal);
    const found = answers.flatMap((answer) => answer.status === "fulfilled" ? answer.value : []);
    const failure = answers.find((answer) => answer.status === "rejected");
    if (failure && found.length === 0) throw failure.reason;
    return orderAddresses(found, {});
  }

  async reverse(address: string, options: { signal?: AbortSignal } = {}): Promise<string[]> {
    checkOptions("reverse", options, { signal: is.object });
    options.signal?.throwIfAborted();
    const bytes = ipBytes(address);
    if (!bytes) {
      throw new UsageError("invalid_argument", `${JSON.stringify(address)} is not an IP address.`);
    }
    // The runtime's own `reverse` reports a server that is down as a name that is missing.
    const labels = [...bytes].reverse().flatMap((byte) =>
      bytes.length === 4 ? [String(byte)] : [(byte & 15).toString(16), (byte >> 4).toString(16)]
    );
    const name = `${labels.join(".")}.${bytes.length === 4 ? "in-addr" : "ip6"}.arpa`;
    return await abortable(this.#ask((resolver) => resolver.resolvePtr(name)), options.signal);
  }

  clear(): void {
    this.#cache.clear();
  }

  #addresses(name: string, family: 4 | 6): Promise<string[]> {
    // RFC 6761 §6.3: these names are never asked about.
    if (/(^|\.)localhost$/.test(name)) return Promise.resolve([family === 4 ? "127.0.0.1" : "::1"]);
    const key = `${family} ${name}`;
    const known = this.#cache.get(key);
    const entry = known && known.expires > this.#context.now() ? known : this.#query(name, family);
    this.#cache.set(key, entry);
    if (this.#cache.size > (this.#options.maxEntries ?? 10_000)) this.#cache.takeOldest();
    return entry.addresses;
  }

  #query(name: string, family: 4 | 6): Entry {
    const { maxTtl = 300_000, negativeTtl = 5000 } = this.#options;
    const asking = this.#ask((resolver) => resolver[`resolve${family}`](name, { ttl: true }));
    const addresses = asking.then((records) => {
      const lives = records.length > 0 ? records.map(({ ttl }) => ttl * 1000) : [negativeTtl];
      entry.expires = this.#context.now() + Math.min(maxTtl, ...lives);
      return records.map(({ address }) => address);
    }, (error) => {
      entry.expires = -Infinity;
      throw error;
    });
    const entry: Entry = { addresses, expires: Infinity };
    return entry;
  }

  async #ask<Record>(query: (resolver: RuntimeResolver) => Promise<Record[]>): Promise<Record[]> {
    const failures = new Map<string, unknown>();
    const servers = this.#servers;
    for (let i = 0; i < ROUNDS * servers.length; i++) {
      const server = servers[i % servers.length];
      let records: Record[] = [];
      try {
        records = await query(server.resolver);
      } catch (error) {
        failures.set(server.address, error);
        if (!ABSENT.includes((error as { code: string }).code)) continue;
      }
      this.#servers = [server, ...servers.filter((other) => other !== server)];
      return records;
    }
    const tried = Array.from(failures, ([address, error]) => {
      // Deno's `node:dns` reports a missing permission as an unknown error.
      const denied = typeof Deno !== "undefined" &&
        Deno.permissions.querySync({ name: "net", host: address }).state !== "granted";
      return `${address}: ${denied ? "It needs --allow-net" : messageOf(error)}.`;
    });
    const message = ["No name server answered.", ...tried].join(" ");
    const [cause] = failures.values();
    throw new ConnectionError({ code: "dns_failed", fault: "network", message, cause });
  }
}

/** One of the runtime's resolvers for each server, as Deno's never moves on to a second. */
function openServer(text: string, timeout: number): Server {
  const match = /^(?:\[(.+)\]|([^:]+))(?::(\d{1,5}))?$/.exec(text);
  const host = match?.[1] ?? match?.[2] ?? text;
  const port = Number(match?.[3] ?? 53);
  if (!isIP(host) || port < 1 || port > 65_535) {
    const message = `createResolver: each of "servers" must be an IP address, with or without a ` +
      `port, not ${JSON.stringify(text)}.`;
    throw new UsageError("invalid_option", message);
  }
  const address = formatEndpoint({ host, port });
  const resolver = new RuntimeResolver({ timeout, tries: 1 });
  resolver.setServers([address]);
  return { address, resolver };
}
