import { macText } from "./fields.ts";
import { Attributes, encodeBody, u32, words } from "./message.ts";

/** A network interface. */
export interface Link {
  /** Its name, such as `eth0`. */
  readonly name: string;
  /** The kernel's number for it. */
  readonly index: number;
  /** The largest packet that it carries, in bytes. */
  readonly mtu: number;
  /** Whether it has been set up, whatever the cable does. */
  readonly up: boolean;
  /** Whether it is up and has a signal. */
  readonly carrier: boolean;
  /** Whether it is the loopback interface. */
  readonly loopback: boolean;
  /** Its state by RFC 2863: `up`, `down`, `lowerlayerdown`, `dormant`, `unknown` and so on. */
  readonly state: string;
  /** Its hardware address, if it has one. */
  readonly mac: string | null;
  /** What kind of virtual interface it is, such as `veth` or `bridge`, if it is one. */
  readonly kind: string | null;
}

/** The size of `ifinfomsg`. */
export const LINK_SIZE = 16;

const IFF_UP = 1, IFF_LOOPBACK = 8, IFF_LOWER_UP = 0x10000;
const IFLA = { ADDRESS: 1, IFNAME: 3, MTU: 4, OPERSTATE: 16, LINKINFO: 18, INFO_KIND: 1 };
const STATES = ["unknown", "notpresent", "down", "lowerlayerdown", "testing", "dormant", "up"];

export function decodeLink(body: Uint8Array): Link | undefined {
  const attributes = new Attributes(body, LINK_SIZE);
  const name = attributes.text(IFLA.IFNAME);
  const mtu = attributes.number(IFLA.MTU);
  // A bridge tells of its ports (in a family of its own) and Wi-Fi of its scans (with no MTU) in
  // link messages too. Neither describes the link: a port that leaves a bridge still exists.
  if (body[0] !== 0 || name === undefined || mtu === undefined) return undefined;
  const flags = u32(body, 8);
  const info = attributes.bytes(IFLA.LINKINFO);
  return {
    name,
    index: u32(body, 4),
    mtu,
    up: (flags & IFF_UP) !== 0,
    carrier: (flags & IFF_LOWER_UP) !== 0,
    loopback: (flags & IFF_LOOPBACK) !== 0,
    state: STATES[attributes.bytes(IFLA.OPERSTATE)?.[0] ?? 0] ?? "unknown",
    mac: macText(attributes.bytes(IFLA.ADDRESS)),
    kind: (info && new Attributes(info, 0).text(IFLA.INFO_KIND)) ?? null,
  };
}

/** The body that names a link, and sets it up or down if `up` is given. */
export function encodeLink(name: string, up?: boolean): Uint8Array {
  const fixed = words(0, 0, up ? IFF_UP : 0, up === undefined ? 0 : IFF_UP);
  return encodeBody(fixed, [IFLA.IFNAME, name]);
}
