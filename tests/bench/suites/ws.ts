import { libwebsockets } from "../programs.ts";
import type { Load, Suite } from "../suite.ts";
import {
  ECHO,
  LEVEL_WITH_BUN,
  measureIdleMemory,
  measureMessages,
  messageLoads,
  SERVERS,
} from "../ws_loads.ts";

/** How many times Node's figure the portable driver should reach. */
const TIMES_NODE: Record<string, number> = { "echo-16": 5, broadcast: 5 };
const PROTOCOLS = ["linux", "portable", "bun", "node", "deno", "lws"];

function idle(id: string, quiet: number, contenders: string[]): Load {
  return {
    id,
    title: `15,000 connections, idle for ${quiet} s`,
    unit: "resident bytes each",
    lowerIsBetter: true,
    rounds: 1,
    contenders,
    targets: [
      LEVEL_WITH_BUN,
      { contender: "linux", figure: 400 },
      { contender: "portable", times: 1, peer: "node" },
    ],
    measure: (trial) => measureIdleMemory(trial, 15_000, quiet),
  };
}

const suite: Suite = {
  contenders: [
    ...Object.values(SERVERS),
    { id: "lws", title: "libwebsockets", prepare: libwebsockets },
  ],
  loads: [
    ...messageLoads("", measureMessages).map((load): Load => ({
      ...load,
      charted: true,
      targets: [
        LEVEL_WITH_BUN,
        { contender: "portable", times: TIMES_NODE[load.id] ?? 1, peer: "node" },
      ],
    })),
    {
      id: "echo-16-tenfold",
      title: "echo, 2,000 connections, 64 B, 16 in flight",
      unit: "messages per CPU-second",
      contenders: ["linux", "bun", "floor"],
      measure: (trial) => measureMessages(trial, { ...ECHO, connections: 2000, inFlight: 16 }),
    },
    {
      id: "handshakes",
      title: "open and close, 64 at a time",
      unit: "handshakes per CPU-second",
      contenders: PROTOCOLS,
      targets: [LEVEL_WITH_BUN],
      // So few come in a second that the compiler needs longer to finish its work.
      warmups: 3,
      measure: (trial) => measureMessages(trial, { ...ECHO, mode: "handshakes", connections: 64 }),
    },
    idle("idle", 3, PROTOCOLS),
    // V8 gives back the memory that a burst made it take only after about half a minute.
    idle("idle-long", 45, ["linux", "bun"]),
  ],
};

export default suite;
