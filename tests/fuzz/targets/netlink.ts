import { Client } from "../../../packages/netlink/client.ts";
import { decodeAddress } from "../../../packages/netlink/address.ts";
import { decodeLink } from "../../../packages/netlink/link.ts";
import { readMessages } from "../../../packages/netlink/message.ts";
import { decodeNeighbour } from "../../../packages/netlink/neighbour.ts";
import { Requests } from "../../../packages/netlink/requests.ts";
import { netlinkRole } from "../../../packages/netlink/role.ts";
import { decodeRoute } from "../../../packages/netlink/route.ts";
import { Peer } from "../../support/peer.ts";
import { join, le } from "../random.ts";
import { simulated } from "../simulation.ts";

const pad = (bytes) => [bytes, "\0".repeat(-bytes.length & 3)];

function attribute(r, type, value) {
  const body = r.part(value);
  return [le(2, r.number(4 + body.length)), le(2, r.number(type)), pad(body)];
}

function message(r, type, ...parts) {
  const body = r.part(parts);
  const head = [le(2, r.number(type)), le(2, r.number(2, 0x300)), le(4, r.number(1)), le(4, 0)];
  return [le(4, r.number(16 + body.length)), head, pad(body)];
}

/** A link, an address, a route or a neighbour, by its place in that list. */
function entry(r, kind = r.below(4)) {
  const [family, size] = r.pick([2, 4], [10, 16]);
  const ip = () => r.bytes(size, size), word = () => le(4, r.number(1, 254));
  const hop = (
    inner = join(attribute(r, 5, ip())),
  ) => [le(2, r.number(8 + inner.length)), 0, 1, word(), inner];
  const [fixed, values] = [
    [[le(4, 0), word(), word(), word()], {
      1: r.bytes(6),
      3: "eth0\0",
      4: word(),
      16: r.below(9),
      18: attribute(r, 1, "veth\0"),
    }],
    [[family, r.number(24), r.bytes(2, 2), word()], { 1: ip(), 2: ip(), 8: word() }],
    [
      [family, r.number(0, 24), 0, 0, 254, r.bytes(3, 3), le(4, r.number(0))],
      {
        1: ip(),
        2: ip(),
        4: word(),
        5: ip(),
        6: word(),
        7: ip(),
        9: r.some(0, 2, () => hop()),
        15: word(),
        18: [le(2, family), ip()],
      },
    ],
    [[family, 0, 0, 0, word(), r.bytes(4, 4)], { 1: ip(), 2: r.bytes(6) }],
  ][kind];
  const attributes = Object.entries(values).filter(() => r.chance(0.8));
  return message(r, 16 + 4 * kind, fixed, attributes.map(([type, it]) => attribute(r, +type, it)));
}

export const NETLINK = {
  "netlink-entries": {
    about: "Links, addresses, routes and neighbours",
    make: (r) => r.some(1, 3, () => entry(r)),
    run(input) {
      const decoders = { 16: decodeLink, 20: decodeAddress, 24: decodeRoute, 28: decodeNeighbour };
      readMessages(input, ({ type, body }) => decoders[type]?.(body, String));
    },
  },
  "netlink-replies": {
    about: "A dump, its end, and errors with their explanations",
    make: (r) => [
      r.some(0, 3, () => entry(r, 0)),
      r.pick(
        message(r, 3, le(4, r.number(0))),
        message(
          r,
          2,
          le(4, -r.number(0, 1, 22)),
          le(4, r.number(16)),
          r.bytes(12, 12),
          attribute(r, 1, "why\0"),
        ),
      ),
    ],
    split: true,
    run: simulated((input, { context, answer, say }) =>
      answer(async (port) => {
        const { wsi } = await Peer.dial({ context, port });
        return new Client(new Requests((receiver) => wsi.become(netlinkRole, receiver), 1000))
          .links();
      }, (peer) => say(peer, input))
    ),
  },
};
