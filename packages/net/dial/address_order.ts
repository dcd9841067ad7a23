// Destination address selection, by RFC 6724. Source rule 5.5 is only for a system that records
// which router gave which prefix, and Linux does not.

import { commonBits, inPrefix, ipBytes, parsePrefix } from "./ip_prefix.ts";
import type { RouteSource, SourceAddress } from "./route_source.ts";

/** §2.1, longest prefix first. */
const POLICY = ([
  ["0.0.0.0/0", 35, 4],
  ["::1/128", 50, 0],
  ["::/96", 1, 3],
  ["2001::/32", 5, 5],
  ["2002::/16", 30, 2],
  ["3ffe::/16", 1, 12],
  ["fec0::/10", 1, 11],
  ["fc00::/7", 3, 13],
  ["::/0", 40, 1],
] as const).map(([text, precedence, label]) => ({ ...parsePrefix(text)!, precedence, label }));

const LINK = 2, SITE = 5, GLOBAL = 14;

/** §3.1 to §3.4. */
const SCOPES = ([
  ["127.0.0.0/8", LINK],
  ["169.254.0.0/16", LINK],
  ["::1/128", LINK],
  ["fe80::/10", LINK],
  ["fec0::/10", SITE],
] as const).map(([text, scope]) => ({ ...parsePrefix(text)!, scope }));

interface Traits {
  readonly bytes: Uint8Array;
  readonly precedence: number;
  readonly label: number;
  readonly scope: number;
}

/** What decides the source of a connection. */
export interface Origin {
  readonly routes?: RouteSource;
  readonly interface?: string;
  readonly localAddress?: string;
}

/** IP addresses, best first. Without `routes` only the rules that need no source apply. */
export function orderAddresses(addresses: readonly string[], origin: Origin): string[] {
  if (addresses.length < 2) return [...addresses];
  const { routes, localAddress } = origin;
  const bound = localAddress && ipBytes(localAddress);
  const sources = (routes?.sources() ?? [])
    .map((source) => ({ ...source, ...traitsOf(source.address) }))
    .filter(({ bytes }) => !bound || inPrefix(bytes, { bytes: bound, length: 8 * bound.length }));
  const ranked = addresses.map((address) => {
    const to = traitsOf(address);
    const path = routes?.pathTo(address, origin.interface);
    const from = path && (sources.find((source) => source.address === path.source) ??
      bestSource(sources, to, path.interface));
    const rank = [
      Number(from !== undefined), // 1: avoid unusable destinations
      Number(from?.scope === to.scope), // 2: prefer matching scope
      Number(!from?.deprecated), // 3: avoid deprecated addresses
      Number(from?.home === true), // 4: prefer home addresses
      Number(from?.label === to.label), // 5: prefer matching label
      to.precedence, // 6: prefer higher precedence
      Number(!path?.encapsulated), // 7: prefer native transport
      -to.scope, // 8: prefer smaller scope
      // 9: use longest matching prefix. Not for IPv4, where it would defeat round-robin DNS.
      from && to.bytes.length === 16 ? sharedPrefix(from, to) : 0,
    ];
    return { address, rank };
  });
  // 10: otherwise leave the order unchanged.
  return ranked.sort(byRank).map(({ address }) => address);
}

type Source = SourceAddress & Traits;

/** The source that the system is expected to pick, by §5. */
function bestSource(sources: readonly Source[], to: Traits, via: string): Source | undefined {
  return sources
    .filter((from) => from.bytes.length === to.bytes.length)
    // §4: a link-local or loopback address is no candidate on another link.
    .filter((from) => from.scope > LINK || from.interface === via)
    .map((from) => ({
      from,
      rank: [
        Number(commonBits(from.bytes, to.bytes) === to.bytes.length * 8), // 1: the same address
        from.scope >= to.scope ? 2 * GLOBAL - from.scope : from.scope - GLOBAL, // 2: fitting scope
        Number(!from.deprecated), // 3
        Number(from.home === true), // 4
        Number(from.interface === via), // 5: the outgoing interface
        Number(from.label === to.label), // 6
        Number(from.temporary === true), // 7
        sharedPrefix(from, to), // 8
      ],
    }))
    .sort(byRank)[0]?.from;
}

/** §2.2: bits past the source's own prefix do not count. */
function sharedPrefix(from: Source, to: Traits): number {
  return Math.min(commonBits(from.bytes, to.bytes), from.prefix);
}

function traitsOf(address: string): Traits {
  const bytes = ipBytes(address)!;
  const { precedence, label } = POLICY.find((row) => inPrefix(bytes, row))!;
  const scope = SCOPES.find((row) => inPrefix(bytes, row))?.scope ?? GLOBAL;
  return { bytes, precedence, label, scope };
}

function byRank(a: { rank: number[] }, b: { rank: number[] }): number {
  const at = a.rank.findIndex((value, index) => value !== b.rank[index]);
  return at < 0 ? 0 : b.rank[at] - a.rank[at];
}
