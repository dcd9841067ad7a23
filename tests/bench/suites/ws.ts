import { libwebsockets, netrole, onBun, onDeno, onNode } from "../programs.ts";
import type { Load, Suite } from "../suite.ts";
import { measureIdleMemory, measureMessages, type WsShape } from "../ws_loads.ts";

/** A load where the portable driver should reach `timesNode` times Node's figure. */
function messages(id: string, title: string, timesNode: number, shape: WsShape): Load {
  return {
    id,
    title,
    unit: `${shape.mode === "broadcast" ? "deliveries" : "messages"} per CPU-second`,
    targets: [
      { contender: "linux", times: 0.8, peer: "bun" },
      { contender: "portable", times: timesNode, peer: "node" },
    ],
    measure: (trial) => measureMessages(trial, shape),
  };
}

const SERVER = "servers/netrole_ws.ts";
const SMALL = { mode: "echo", connections: 200, size: 64, inFlight: 1 } as const;

const suite: Suite = {
  contenders: [
    netrole("linux", SERVER),
    { id: "borrow", title: "Netrole linux, borrow", prepare: () => onDeno(SERVER, "borrow") },
    netrole("portable", SERVER),
    { id: "bun", title: "Bun", prepare: () => onBun("servers/bun.js") },
    {
      id: "node",
      title: "Node ws",
      prepare: () => onNode("servers/node_ws.cjs", "ws@8", "bufferutil@4"),
    },
    { id: "deno", title: "Deno.serve", prepare: () => onDeno("servers/deno.ts") },
    { id: "lws", title: "libwebsockets", prepare: libwebsockets },
  ],
  loads: [
    messages("echo", "echo, 200 connections, 64 B, 1 in flight", 1, SMALL),
    messages("echo-16", "echo, 200 connections, 64 B, 16 in flight", 5, { ...SMALL, inFlight: 16 }),
    messages("echo-large", "echo, 100 connections, 16 KiB", 1, {
      ...SMALL,
      connections: 100,
      size: 16 * 1024,
    }),
    messages("broadcast", "broadcast to 1,000, 64 B, 8 in flight", 5, {
      mode: "broadcast",
      connections: 1000,
      size: 64,
      inFlight: 8,
    }),
    {
      id: "idle",
      title: "15,000 idle connections",
      unit: "resident bytes each",
      lowerIsBetter: true,
      rounds: 1,
      contenders: ["linux", "portable", "bun", "node", "deno", "lws"],
      targets: [
        { contender: "linux", figure: 1000 },
        { contender: "portable", times: 1, peer: "node" },
      ],
      measure: (trial) => measureIdleMemory(trial, 15_000),
    },
  ],
};

export default suite;
