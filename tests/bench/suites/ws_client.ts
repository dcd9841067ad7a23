import { netrole, onBun, onNode } from "../programs.ts";
import type { Load, Suite } from "../suite.ts";

function echo(id: string, inFlight: number): Load {
  return {
    id,
    title: `a client's echo, 100 connections, 64 B, ${inFlight} in flight`,
    unit: "messages per CPU-second",
    targets: [{ contender: "linux", times: 2, peer: "node" }],
    async measure(trial): Promise<number> {
      const server = trial.beside([...onBun("servers/bun.js").command, "echo"]);
      const client = trial.start(String(await server.port()), "100", String(inFlight));
      return await trial.perCpuSecond(client, client);
    },
  };
}

const suite: Suite = {
  contenders: [
    netrole("linux", "clients/netrole_ws.ts"),
    netrole("portable", "clients/netrole_ws.ts"),
    {
      id: "node",
      title: "Node ws",
      prepare: () => onNode("clients/node_ws.cjs", "ws@8", "bufferutil@4"),
    },
  ],
  loads: [echo("client", 1), echo("client-16", 16)],
};

export default suite;
