import { ADDRESS_SIZE, decodeAddress, type InterfaceAddress } from "./address.ts";
import { NetlinkError } from "./errors.ts";
import { type NameOf, namesOf } from "./fields.ts";
import { decodeLink, type Link, LINK_SIZE } from "./link.ts";
import { Flag, Type } from "./message.ts";
import { decodeNeighbour, type Neighbour, NEIGHBOUR_SIZE } from "./neighbour.ts";
import type { Requests } from "./requests.ts";
import { decodeRoute, type Route, ROUTE_SIZE } from "./route.ts";

/** One of the kernel's tables: how to ask for it, and how to read its entries. */
export interface Kind<Item> {
  readonly name: string;
  readonly get: number;
  readonly size: number;
  decode(body: Uint8Array, nameOf: NameOf): Item | undefined;
}

export const LINKS: Kind<Link> = {
  name: "links",
  get: Type.GETLINK,
  size: LINK_SIZE,
  decode: decodeLink,
};

export const ADDRESSES: Kind<InterfaceAddress> = {
  name: "addresses",
  get: Type.GETADDR,
  size: ADDRESS_SIZE,
  decode: decodeAddress,
};

export const ROUTES: Kind<Route> = {
  name: "routes",
  get: Type.GETROUTE,
  size: ROUTE_SIZE,
  decode: decodeRoute,
};

export const NEIGHBOURS: Kind<Neighbour> = {
  name: "neighbours",
  get: Type.GETNEIGH,
  size: NEIGHBOUR_SIZE,
  decode: decodeNeighbour,
};

/** How often a dump is tried while the kernel says that the table changed under it. */
const TRIES = 10;

/** Every entry of a table, with interfaces named from `links`. */
export async function dump<Item>(
  requests: Requests,
  kind: Kind<Item>,
  links: readonly Link[],
  signal?: AbortSignal,
): Promise<Item[]> {
  const what = `list the ${kind.name}`;
  const nameOf = namesOf(links);
  for (let i = 0; i < TRIES; i++) {
    const items: Item[] = [];
    const take = (body: Uint8Array): void => {
      const item = kind.decode(body, nameOf);
      if (item) items.push(item);
    };
    const body = new Uint8Array(kind.size);
    if (await requests.send({ what, type: kind.get, flags: Flag.DUMP, body, signal, take })) {
      return items;
    }
  }
  const message = `Cannot ${what}. They changed during each of ${TRIES} tries: try again later.`;
  throw new NetlinkError("interrupted", message);
}
