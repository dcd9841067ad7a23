import { Authority } from "../../support/certificates.ts";
import { netrole, onBun } from "../programs.ts";
import type { Load, Suite } from "../suite.ts";
import { measureMessages } from "../ws_loads.ts";

function echo(id: string, connections: number, size: number, inFlight: number): Load {
  return {
    id,
    title: `wss echo, ${connections} connections, ${size} B, ${inFlight} in flight`,
    unit: "messages per CPU-second",
    targets: [{ contender: "linux", times: 0.8, peer: "bun" }],
    measure(trial): Promise<number> {
      const authority = new Authority();
      // The load offers one cipher, so that every server does the same work.
      const dial = { tls: { ca: authority.cert, ciphers: "TLS_AES_128_GCM_SHA256" } };
      const shape = { mode: "echo", connections, size, inFlight, dial } as const;
      return measureMessages(trial, shape, JSON.stringify(authority.issue()));
    },
  };
}

const SERVER = "servers/netrole_ws.ts";

const suite: Suite = {
  contenders: [
    netrole("linux", SERVER),
    netrole("portable", SERVER),
    { id: "bun", title: "Bun", prepare: () => onBun("servers/bun.js") },
  ],
  loads: [
    echo("wss-echo", 200, 64, 1),
    echo("wss-echo-16", 200, 64, 16),
    echo("wss-echo-large", 100, 16 * 1024, 1),
  ],
};

export default suite;
