import { UsageError } from "@netrole/core";
import { checkOptions, is, type Rules } from "@netrole/core/internal";
import { formatIp, maskIp } from "@netrole/net/internal";
import { malformed } from "./errors.ts";
import {
  type Family,
  familyNumber,
  familyOf,
  ipText,
  type NameOf,
  prefixOption,
  scopeName,
} from "./fields.ts";
import { align, Attributes, encodeBody, u16, u32 } from "./message.ts";

/** One of the ways that a multipath route takes. */
export interface NextHop {
  /** The router to send to, unless the destination is on the link. */
  readonly gateway: string | null;
  /** The name of the interface to leave by. */
  readonly interface: string;
  /** Its share of the traffic. */
  readonly weight: number;
}

/** An entry of a routing table. */
export interface Route {
  /** Where it leads, as CIDR. A default route's is `0.0.0.0/0` or `::/0`. */
  readonly destination: string;
  /** The router to send to, unless the destination is on the link. With `nextHops`, the first's. */
  readonly gateway: string | null;
  /** The name of the interface to leave by, if there is one. With `nextHops`, the first's. */
  readonly interface: string | null;
  /** Its IP version. */
  readonly family: Family;
  /** The source address that it prefers. */
  readonly source: string | null;
  /** The only sources that it is for, as CIDR, if it is a source-specific IPv6 route. */
  readonly from: string | null;
  /** The only type of service that it is for, or 0. */
  readonly typeOfService: number;
  /** Of routes to one destination, the one with the lowest metric is taken. */
  readonly metric: number;
  /** The number of its table: 254 is main, and 255 is local. */
  readonly table: number;
  /** `unicast`, `local`, `broadcast`, `multicast`, `blackhole`, `unreachable` and so on. */
  readonly type: string;
  /** Who made it: `kernel`, `boot`, `static`, `ra`, `dhcp`, or a routing daemon's number. */
  readonly protocol: string;
  /** How far its destination is: `global`, `link` or `host`. */
  readonly scope: string;
  /** Every way that it takes, if it is a multipath route. Otherwise this is empty. */
  readonly nextHops: readonly NextHop[];
}

/** A route to add or remove. What is left out of one to remove matches anything. */
export interface RouteOptions {
  /** Where it leads: CIDR, an address alone, or `default`, which takes its gateway's family. */
  destination: string;
  /** The router to send to. */
  gateway?: string | null;
  /** The name of the interface to leave by. @default the one that reaches `gateway` */
  interface?: string | null;
  /** The source address to prefer. */
  source?: string | null;
  /** Of routes to one destination, the lowest is taken. @default 0 for IPv4, 1024 for IPv6 */
  metric?: number;
  /** The number of its table. @default 254, the main one */
  table?: number;
  /** What to do with its packets: send them, drop them, or refuse them. @default "unicast" */
  type?: "unicast" | "blackhole" | "unreachable" | "prohibit";
}

/** The size of `rtmsg`. */
export const ROUTE_SIZE = 12;
/** The tables that the kernel's own rules look in. */
export const Table = { DEFAULT: 253, MAIN: 254, LOCAL: 255 } as const;

const RTA = {
  DST: 1,
  SRC: 2,
  OIF: 4,
  GATEWAY: 5,
  PRIORITY: 6,
  PREFSRC: 7,
  MULTIPATH: 9,
  TABLE: 15,
  VIA: 18,
};
const RTM_F_CLONED = 0x200;
const PROTOCOL_BOOT = 3, SCOPE_LINK = 253, SCOPE_NOWHERE = 255;
const TYPES = [
  "none",
  "unicast",
  "local",
  "broadcast",
  "anycast",
  "multicast",
  "blackhole",
  "unreachable",
  "prohibit",
  "throw",
];
const PROTOCOLS: Record<number, string> = {
  1: "redirect",
  2: "kernel",
  3: "boot",
  4: "static",
  9: "ra",
  16: "dhcp",
};
const NO_HOPS: readonly NextHop[] = Object.freeze([]);

const optionalText = is.either(is.string, is.oneOf(null));
const RULES: Rules<RouteOptions> = {
  destination: is.string,
  gateway: optionalText,
  interface: optionalText,
  source: optionalText,
  metric: is.between(0, 2 ** 32 - 1),
  table: is.between(1, 2 ** 32 - 1),
  type: is.oneOf("unicast", "blackhole", "unreachable", "prohibit"),
};

/** A route from a dump may be handed back to be removed. */
const DUMPED_RULES: Rules<Route> = {
  ...RULES,
  type: is.oneOf(...TYPES),
  family: is.oneOf(4, 6),
  from: optionalText,
  typeOfService: is.between(0, 255),
  protocol: is.string,
  scope: is.string,
  nextHops: is.listOf(is.object),
};

export function decodeRoute(body: Uint8Array, nameOf: NameOf): Route | undefined {
  const attributes = new Attributes(body, ROUTE_SIZE);
  const family = familyOf(body[0]);
  // A cloned route is a cached path MTU or redirect, and in no table.
  if (!family || u32(body, 8) & RTM_F_CLONED) return undefined;
  const multipath = attributes.bytes(RTA.MULTIPATH);
  const nextHops = multipath ? decodeNextHops(multipath, nameOf) : NO_HOPS;
  const index = attributes.number(RTA.OIF);
  const network = ipText(attributes.bytes(RTA.DST)) ?? (family === 4 ? "0.0.0.0" : "::");
  const from = ipText(attributes.bytes(RTA.SRC));
  return {
    destination: `${network}/${body[1]}`,
    gateway: gatewayOf(attributes) ?? nextHops[0]?.gateway ?? null,
    interface: index ? nameOf(index) : nextHops[0]?.interface ?? null,
    family,
    source: ipText(attributes.bytes(RTA.PREFSRC)),
    from: from && `${from}/${body[2]}`,
    typeOfService: body[3],
    metric: attributes.number(RTA.PRIORITY) ?? 0,
    table: attributes.number(RTA.TABLE) ?? body[4],
    type: TYPES[body[7]] ?? String(body[7]),
    protocol: PROTOCOLS[body[5]] ?? String(body[5]),
    scope: scopeName(body[6]),
    nextHops,
  };
}

/** RTA_VIA holds a gateway of the other family, after two bytes that say which. */
function gatewayOf(attributes: Attributes): string | null {
  return ipText(attributes.bytes(RTA.GATEWAY) ?? attributes.bytes(RTA.VIA)?.subarray(2));
}

function decodeNextHops(bytes: Uint8Array, nameOf: NameOf): NextHop[] {
  const hops: NextHop[] = [];
  for (let at = 0; at < bytes.length; at += align(u16(bytes, at))) {
    const end = at + u16(bytes, at);
    if (end > bytes.length) throw malformed("a next hop does not fit");
    hops.push({
      gateway: gatewayOf(new Attributes(bytes.subarray(at, end), 8)),
      interface: nameOf(u32(bytes, at + 4)),
      weight: bytes[at + 3] + 1,
    });
  }
  return hops;
}

/** Checks `options`, and gives what makes their body once the interface's index is known. */
export function encodeRoute(
  caller: "addRoute" | "removeRoute",
  options: RouteOptions | Route,
): (index: number | undefined) => Uint8Array {
  checkOptions(caller, options, caller === "removeRoute" ? DUMPED_RULES : RULES);
  const invalid = (why: string): Error => new UsageError("invalid_option", `${caller}: ${why}`);
  const everywhere = (options.gateway ?? options.source)?.includes(":") ? "::/0" : "0.0.0.0/0";
  const text = options.destination === "default" ? everywhere : options.destination;
  const { bytes, length } = prefixOption(caller, "destination", text);
  const network = formatIp(maskIp(bytes, length));
  if (network !== formatIp(bytes)) {
    throw invalid(`${text} has bits set past its prefix. Did you mean ${network}/${length}?`);
  }
  const [gateway, source] = (["gateway", "source"] as const).map((name) => {
    const value = options[name] ?? undefined;
    if (value?.includes("/")) throw invalid(`"${name}" is one address, and takes no prefix.`);
    return value === undefined ? undefined : prefixOption(caller, name, value).bytes;
  });
  if (source && source.length !== bytes.length) {
    throw invalid('"source" and "destination" must both be IPv4 or both be IPv6.');
  }
  const via = gateway && gateway.length !== bytes.length
    ? Uint8Array.of(familyNumber(gateway), 0, ...gateway)
    : undefined;
  const adding = caller === "addRoute";
  const { type = adding ? "unicast" : "none" } = options;
  const scope = !adding ? SCOPE_NOWHERE : type === "unicast" && !gateway ? SCOPE_LINK : 0;
  const fixed = new Uint8Array(ROUTE_SIZE);
  const { from: only, typeOfService = 0 } = options as Partial<Route>;
  const from = only ? prefixOption(caller, "from", only) : undefined;
  fixed.set([familyNumber(bytes), length, from?.length ?? 0, typeOfService]);
  fixed.set([adding ? PROTOCOL_BOOT : 0, scope, TYPES.indexOf(type)], 5);
  return (index) =>
    encodeBody(
      fixed,
      [RTA.DST, bytes],
      [RTA.SRC, from?.bytes],
      [RTA.TABLE, options.table ?? Table.MAIN],
      via ? [RTA.VIA, via] : [RTA.GATEWAY, gateway],
      [RTA.OIF, index],
      [RTA.PREFSRC, source],
      [RTA.PRIORITY, options.metric],
    );
}
