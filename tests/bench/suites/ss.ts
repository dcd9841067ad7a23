import { readFileSync } from "node:fs";
import { pid } from "node:process";
import { VERSION } from "@netrole/core";
import type { Pinned } from "../pinned.ts";
import { denoCommand } from "../programs.ts";
import type { Contender, Load, Suite } from "../suite.ts";
import type { Trial } from "../trial.ts";

const SOCKET = `@netrole-bench-${pid}`;

function contender(id: string, title: string): Contender {
  const version = `Netrole ${VERSION}, Deno ${Deno.version.deno}`;
  return { id, title, prepare: () => ({ command: denoCommand("clients/ss.ts", id), version }) };
}

/** Starts the contender's processes, which share its core: the client first, then any proxy. */
async function start(trial: Trial, origin: Pinned, ...job: string[]): Promise<Pinned[]> {
  const where = [String(await origin.port()), SOCKET];
  if (trial.contender !== "proxied") return [trial.start(...where, ...job)];
  const proxy = trial.start(...where, "proxy");
  await proxy.expect(/Listening/);
  return [trial.start(...where, ...job), proxy];
}

/**
 * The CPU of both processes is what a proxied message costs. That of the busier one is what limits
 * the rate where each has a core.
 */
function echo(size: number, window: number, counted: "both" | "busier"): Load {
  const direct = { contender: "direct", times: 0.9, peer: "bare" };
  const proxied = { contender: "proxied", times: 0.5, peer: "bare" };
  const both = counted === "both";
  return {
    id: `ss-echo-${size}-${counted}`,
    title: `ws echo of ${size} bytes, ${window} in flight`,
    unit: `messages per CPU-second of ${both ? "client and proxy together" : "the busier process"}`,
    contenders: both ? undefined : ["bare", "proxied"],
    targets: both ? [direct, proxied] : [proxied],
    async measure(trial: Trial): Promise<number> {
      const origin = trial.beside(denoCommand("servers/netrole_ws.ts", "borrow", "echo"));
      const ours = await start(trial, origin, "echo", String(size), String(window));
      let before: number[] | undefined;
      const cpuSeconds = (): number => {
        const start = before ??= ours.map((each) => each.cpuSeconds());
        const used = ours.map((each, index) => each.cpuSeconds() - start[index]);
        return both ? used.reduce((sum, each) => sum + each) : Math.max(...used);
      };
      return await trial.perCpuSecond({ cpuSeconds }, ours[0]);
    },
  };
}

/** The most resident memory that a process has ever had, in MB. */
function peak({ pid }: Pinned): number {
  return Number(/VmHWM:\s+(\d+)/.exec(readFileSync(`/proc/${pid}/status`, "utf8"))![1]) / 976.5625;
}

/** Flat memory shows as the same figure for both sizes. */
function slowClient(megabytes: number): Load {
  return {
    id: `ss-slow-${megabytes}`,
    title: `${megabytes} MB over h1 to a client that takes at most 100 MB a second`,
    unit: "MB at the peak, in the larger of client and proxy",
    lowerIsBetter: true,
    contenders: ["direct", "proxied"],
    rounds: 1,
    async measure(trial: Trial): Promise<number> {
      const origin = trial.beside(denoCommand("servers/transfer.ts", "linux"));
      const ours = await start(trial, origin, "slow", String(megabytes * 1e6));
      await ours[0].expect(/Done\n/);
      const peaks = ours.map(peak);
      trial.note = peaks.map((mb, i) => `${i ? "proxy" : "client"} ${mb.toFixed(0)} MB`).join(", ");
      return Math.max(...peaks);
    },
  };
}

const suite: Suite = {
  contenders: [
    contender("bare", "@netrole/ws"),
    contender("direct", "A direct stream"),
    contender("proxied", "A proxied stream"),
  ],
  loads: [
    echo(64, 64, "both"),
    echo(64, 64, "busier"),
    echo(4096, 16, "both"),
    slowClient(100),
    slowClient(1000),
  ],
};

export default suite;
