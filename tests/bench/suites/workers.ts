// Both workers share the contender's one core. So this shows what a second worker costs in
// processor time, and not how throughput grows with cores.

import { onDeno } from "../programs.ts";
import type { Load, Suite } from "../suite.ts";
import { measureMessages, type WsShape } from "../ws_loads.ts";

const DRIVERS = ["linux", "portable"];
const ECHO = { mode: "echo", connections: 200, size: 64, inFlight: 1 } as const;

function messages(id: string, title: string, shape: WsShape): Load {
  return {
    id,
    title,
    unit: `${shape.mode === "broadcast" ? "deliveries" : "messages"} per CPU-second`,
    targets: DRIVERS.map((it) => ({ contender: `${it}-2`, times: 0.85, peer: `${it}-1` })),
    measure: (trial) => measureMessages(trial, shape),
  };
}

const suite: Suite = {
  contenders: DRIVERS.flatMap((driver) =>
    ["1", "2"].map((count) => ({
      id: `${driver}-${count}`,
      title: `${driver} × ${count}`,
      prepare: () => onDeno("servers/netrole_workers.ts", driver, count),
    }))
  ),
  loads: [
    messages("workers-echo", "echo, 200 connections, 64 B, 1 in flight", ECHO),
    messages("workers-broadcast", "broadcast to 1,000, 64 B, 8 in flight", {
      mode: "broadcast",
      connections: 1000,
      size: 64,
      inFlight: 8,
    }),
  ],
};

export default suite;
