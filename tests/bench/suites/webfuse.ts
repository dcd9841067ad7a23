import { spawnSync } from "node:child_process";
import { existsSync, readFileSync } from "node:fs";
import { VERSION } from "@netrole/core";
import type { Pinned } from "../pinned.ts";
import { denoCommand, output } from "../programs.ts";
import type { Load, Suite } from "../suite.ts";
import type { Trial } from "../trial.ts";

const APP = denoCommand("../../apps/webfuse/main.ts");
const SFTP_SERVER = "/usr/lib/openssh/sftp-server";

/** For stat, neither keeps attributes, so that every call crosses the connection. */
function caching(job: string): string {
  const seconds = job === "stat" ? 0 : 1;
  return `attr_timeout=${seconds},entry_timeout=${seconds},negative_timeout=0`;
}

/** Starts the two ends, each on its own core. Like ws://, sshfs's `directport` does not encrypt. */
async function startEnds(
  trial: Trial,
  source: string,
  mountpoint: string,
  cache: string,
): Promise<Pinned[]> {
  if (trial.contender === "sshfs") {
    const address = "TCP-LISTEN:0,bind=127.0.0.1,nodelay";
    const socat = trial.beside(["socat", "-d", "-d", address, `EXEC:${SFTP_SERVER},nofork`]);
    const [, port] = await socat.expect(/listening on .*:(\d+)\n/);
    const options = `${cache},dir_cache=no,directport=${port}`;
    return [trial.start("-f", "-o", options, `127.0.0.1:${source}`, mountpoint)];
  }
  const service = trial.start("service", mountpoint, "--port", "0", "-o", cache);
  const url = `ws://127.0.0.1:${await service.port()}/`;
  return [service, trial.beside([...APP, "provider", "-u", url, "-p", source])];
}

/** Runs a job of `clients/files.ts` through a mount. Gives its rate, and each end's peak in MB. */
async function through(trial: Trial, mebibytes: number, job: string): Promise<number[]> {
  const [source, mountpoint] = [Deno.makeTempDirSync(), Deno.makeTempDirSync()];
  const client = (...args: unknown[]): string[] =>
    denoCommand("clients/files.ts", ...args.map(String));
  try {
    await trial.beside(client("fill", source, mebibytes)).exited;
    if (job === "read") await trial.beside(client("read", source)).exited;
    const ends = await startEnds(trial, source, mountpoint, caching(job));
    const load = trial.beside(client(job, mountpoint, trial.warmup, trial.seconds));
    const rate = Number((await load.expect(/rate (\S+)\n/))[1]);
    const peaks = ends.map(({ pid }) => {
      return Number(/VmHWM:\s+(\d+)/.exec(readFileSync(`/proc/${pid}/status`, "utf8"))![1]) * 1024 /
        1e6;
    });
    trial.note = `peak ${peaks.map((peak) => peak.toFixed(0)).join(" and ")} MB`;
    return [rate, ...peaks];
  } finally {
    spawnSync("fusermount3", ["-uz", mountpoint]);
    Deno.removeSync(mountpoint);
    Deno.removeSync(source, { recursive: true });
  }
}

const targets = [{ contender: "linux", times: 1, peer: "sshfs" }];

function memory(mebibytes: number): Load {
  return {
    id: `memory-${mebibytes}`,
    title: `memory over a read of ${mebibytes} MiB`,
    unit: "MB at the peak, in the larger end",
    lowerIsBetter: true,
    contenders: ["linux"],
    rounds: 1,
    measure: async (trial) => Math.max(...(await through(trial, mebibytes, "read")).slice(1)),
  };
}

const suite: Suite = {
  contenders: [
    {
      id: "linux",
      title: "Netrole webfuse",
      prepare: () => ({ command: APP, version: `Netrole ${VERSION}, Deno ${Deno.version.deno}` }),
    },
    {
      id: "sshfs",
      title: "sshfs",
      prepare() {
        if (!existsSync(SFTP_SERVER)) throw new Error("openssh-sftp-server is not installed.");
        output("socat", "-V");
        return { command: ["sshfs"], version: /SSHFS.*/.exec(output("sshfs", "--version"))![0] };
      },
    },
  ],
  loads: [
    {
      id: "read",
      title: "sequential read of 1 GiB",
      unit: "MB a second",
      targets,
      measure: async (trial) => (await through(trial, 1024, "read"))[0],
    },
    {
      id: "stat",
      title: "stat, one at a time and uncached",
      unit: "calls a second",
      targets,
      measure: async (trial) => (await through(trial, 1, "stat"))[0],
    },
    memory(256),
    memory(1024),
    memory(4096),
  ],
};

export default suite;
