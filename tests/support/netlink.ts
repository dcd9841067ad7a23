import { MemoryNetwork } from "@netrole/core/memory";
import { dial } from "@netrole/net";
import {
  encodeBody,
  encodeMessage,
  readMessages,
  Type,
  words,
} from "../../packages/netlink/message.ts";
import { netlinkRole } from "../../packages/netlink/role.ts";
import { Peer } from "./peer.ts";

export const link = (index, name, flags = 1) =>
  encodeBody(words(0, index, flags, 0), [3, name], [4, 1500]);
export const route = (last) =>
  encodeBody(Uint8Array.of(2, 32, 0, 0, 254, 3, 0, 1, 0, 0, 0, 0), [1, words(last << 24)], [4, 1]);
export const message = (type, body, sequence = 0, flags = 0) =>
  encodeMessage({ type, flags, sequence, body });

/** A scripted kernel at the far end of two in-memory connections: for requests, and for events. */
export async function kernel(options) {
  const network = new MemoryNetwork(options);
  const { context } = network;
  const server = await Peer.listen({ context });
  const idle = { name: "idle", data: () => 0 };
  const sockets = [];
  for (let i = 0; i < 2; i++) sockets.push(await dial({ context, port: server.port }, idle, null));
  const [asked, events] = server.peers;
  return {
    network,
    events,
    asked,
    open: (receiver, groups) => sockets[groups ? 1 : 0].become(netlinkRole, receiver),
    async requests() {
      await network.idle();
      const found = [];
      readMessages(asked.take(), (request) => found.push(request));
      return found;
    },
    async dump(bodies, flags = 0) {
      const [{ type, sequence }] = await this.requests();
      asked.send(...bodies.map((body) => message(type - 2, body, sequence, flags)));
      asked.send(message(Type.DONE, words(0), sequence));
    },
    async dumpAll(routes) {
      for (const bodies of [[link(1, "lo")], [], routes, []]) await this.dump(bodies);
      await network.idle();
    },
    [Symbol.asyncDispose]: () => network[Symbol.asyncDispose](),
  };
}
