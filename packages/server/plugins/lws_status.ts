import { type Subscriber, Sul, VERSION } from "@netrole/core";
import type { Socket } from "@netrole/ws";
import { workerOf } from "../threads/siblings.ts";
import type { Plugin } from "./plugin.ts";

/** Changes are gathered for this long, as each one sends every client the whole list. */
const GATHER_MICROSECONDS = 100_000;
const MAX_LISTED = 200;
const MAX_USER_AGENT = 256;

interface Visitor {
  readonly entry: { peer: string; time: string; ua: string };
  readonly overH2: boolean;
}

/** The topic on which a server's threads tell each other of their visitors. */
const PARTS = "$lws-status";

/** One thread's visitors. Its `first` part asks for those of the others. */
interface Part {
  readonly thread: number;
  readonly count: number;
  readonly entries: readonly Visitor["entry"][];
  readonly first: boolean;
}

interface Roll {
  readonly sockets: Set<Socket<Visitor>>;
  readonly sul: Sul;
  changed(): void;
}

/** Tells each client who is connected to it, whenever that changes. */
export const lwsStatus: Plugin<Visitor, Roll> = {
  name: "lws-status",
  optIn: true,
  compression: true,
  maxMessageSize: 4096,

  init(vhost): Roll {
    const { context, topics } = vhost;
    const worker = workerOf.get(context);
    const sockets = new Set<Socket<Visitor>>();
    const parts = new Map<number, Part>();
    let due = false, stale = false, first = true;
    const sul = new Sul(context.scheduler, () => {
      due = false;
      const entries = sockets.values().take(MAX_LISTED).map(({ data }) => data.entry).toArray();
      const own: Part = { thread: worker?.index ?? 0, count: sockets.size, entries, first };
      if (worker && stale) topics.publish(PARTS, JSON.stringify(own), { except: siblings });
      stale = first = false;
      const all = [own, ...parts.values()];
      const [h1, h2] = ["0", "1"].map((wss_over_h2) =>
        JSON.stringify({
          version: `Netrole ${VERSION}`,
          wss_over_h2,
          hostname: vhost.name,
          wsi: String(all.reduce((sum, { count }) => sum + count, 0)),
          conns: all.flatMap((part) => part.entries).slice(0, MAX_LISTED),
        })
      );
      for (const socket of sockets) socket.send(socket.data.overH2 ? h2 : h1);
    }, { ref: false });
    const changed = (here = true): void => {
      if (!due) sul.schedule(GATHER_MICROSECONDS);
      due = true;
      stale ||= here;
    };
    const siblings: Subscriber = {
      deliver({ data }): void {
        const part: Part = JSON.parse(data as string);
        parts.set(part.thread, part);
        changed(part.first);
      },
    };
    if (worker) {
      topics.subscribe(siblings, PARTS);
      changed();
    }
    return { sockets, sul, changed };
  },

  destroy: ({ sul }) => sul.cancel(),

  handshake(request, { remoteAddr, version, vhost }) {
    const entry = {
      peer: remoteAddr.transport === "tcp" ? remoteAddr.hostname : "unknown",
      time: String(Math.floor(vhost.context.date() / 1000)),
      ua: request.headers.get("user-agent")?.slice(0, MAX_USER_AGENT) ?? "unknown",
    };
    return { data: { entry, overH2: version === "2" } };
  },

  open(socket): void {
    socket.shared.sockets.add(socket);
    socket.shared.changed();
  },

  // With no handler, what a client sends would wait, and its close behind that.
  message(): void {},

  close(socket): void {
    socket.shared.sockets.delete(socket);
    socket.shared.changed();
  },
};
