import { readFileSync } from "node:fs";
import type { Pinned } from "../pinned.ts";
import { denoCommand, netrole, onDeno } from "../programs.ts";
import type { Load, Suite } from "../suite.ts";
import type { Trial } from "../trial.ts";

const SERVER = "servers/transfer.ts";

/** The most resident memory that a process has ever had, in MB. */
function peak({ pid }: Pinned): number {
  return Number(/VmHWM:\s+(\d+)/.exec(readFileSync(`/proc/${pid}/status`, "utf8"))![1]) * 1024 /
    1e6;
}

/** Both ends are the contender's. Flat memory shows as the same figure for both sizes. */
function transfer(version: string, direction: string, megabytes: number): Load {
  return {
    id: `${direction}-${megabytes}-h${version[0]}`,
    title: `${direction} of ${megabytes} MB over HTTP/${version}`,
    unit: "MB at the peak, in the larger of client and server",
    lowerIsBetter: true,
    // Deno's fetch has no HTTP/2 without TLS.
    contenders: version === "2" ? ["linux", "portable"] : undefined,
    rounds: 1,
    async measure(trial: Trial): Promise<number> {
      const server = trial.start();
      const job = [version, direction, String(await server.port()), String(megabytes * 1e6)];
      const client = trial.beside(denoCommand("clients/transfer.ts", trial.contender, ...job));
      await client.expect(/Done\n/);
      const peaks = [peak(client), peak(server)];
      trial.note = `client ${peaks[0].toFixed(0)} MB, server ${peaks[1].toFixed(0)} MB`;
      return Math.max(...peaks);
    },
  };
}

const suite: Suite = {
  contenders: [
    netrole("linux", SERVER),
    netrole("portable", SERVER),
    { id: "deno", title: "Deno.serve and fetch", prepare: () => onDeno(SERVER, "deno") },
  ],
  loads: ["1.1", "2"].flatMap((version) =>
    ["upload", "download"].flatMap((direction) =>
      [100, 1000].map((megabytes) => transfer(version, direction, megabytes))
    )
  ),
};

export default suite;
