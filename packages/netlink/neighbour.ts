import { type Family, familyOf, ipText, macText, type NameOf } from "./fields.ts";
import { Attributes, u16, u32 } from "./message.ts";

/** An entry of the ARP or NDP table. */
export interface Neighbour {
  /** Its IP address. */
  readonly address: string;
  /** Its hardware address, once that is known. */
  readonly mac: string | null;
  /** The name of the interface that it is on. */
  readonly interface: string;
  /** The index of that interface. */
  readonly index: number;
  /** Its IP version. */
  readonly family: Family;
  /** `incomplete`, `reachable`, `stale`, `delay`, `probe`, `failed` or `permanent`. */
  readonly state: string;
  /** Whether it says that it is an IPv6 router. */
  readonly router: boolean;
}

/** The size of `ndmsg`. */
export const NEIGHBOUR_SIZE = 12;

const NDA = { DST: 1, LLADDR: 2 };
const NTF_PROXY = 0x08, NTF_ROUTER = 0x80;
// NUD_NONE and NUD_NOARP are left out, as by `ip neigh`: the kernel makes them without an event.
const STATES: Record<number, string> = {
  0x01: "incomplete",
  0x02: "reachable",
  0x04: "stale",
  0x08: "delay",
  0x10: "probe",
  0x20: "failed",
  0x80: "permanent",
};

export function decodeNeighbour(body: Uint8Array, nameOf: NameOf): Neighbour | undefined {
  const attributes = new Attributes(body, NEIGHBOUR_SIZE);
  const family = familyOf(body[0]);
  const state = STATES[u16(body, 8)];
  if (!family || !state || body[10] & NTF_PROXY) return undefined;
  const address = ipText(attributes.bytes(NDA.DST));
  if (!address) return undefined;
  const index = u32(body, 4);
  return {
    address,
    mac: macText(attributes.bytes(NDA.LLADDR)),
    interface: nameOf(index),
    index,
    family,
    state,
    router: (body[10] & NTF_ROUTER) !== 0,
  };
}
