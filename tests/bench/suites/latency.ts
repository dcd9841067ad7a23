import { setTimeout as delay } from "node:timers/promises";
import { compile, onDeno } from "../programs.ts";
import type { Load, Suite } from "../suite.ts";
import { ECHO, LEVEL_WITH_BUN, SERVERS, startLoad, startServer } from "../ws_loads.ts";

/** Fewer would leave the 99th percentile to a handful of messages. */
const MIN_SAMPLES = 600;

function roundTrip(id: string, title: string, connections: number, rate: number): Load {
  return {
    id,
    title,
    unit: "µs at the 99th percentile",
    lowerIsBetter: true,
    contenders: ["linux", "portable", "bun", "floor"],
    targets: [LEVEL_WITH_BUN],
    async measure(trial): Promise<number> {
      const program = compile("clients/latency.c");
      const port = await startServer(trial, ECHO).port();
      const seconds = Math.max(trial.seconds, MIN_SAMPLES / rate);
      const speaks = trial.contender === "floor" ? "bare" : "ws";
      const args = [port, connections, rate, trial.warmup, seconds, speaks].map(String);
      const [, p50, p99] = await trial.beside([program, ...args]).expect(/p50 (\S+) p99 (\S+)\n/);
      trial.note = `median ${p50} µs`;
      return Number(p99);
    },
  };
}

const suite: Suite = {
  contenders: [
    SERVERS.linux,
    SERVERS.portable,
    SERVERS.bun,
    SERVERS.deno,
    SERVERS.floor,
    {
      id: "timer",
      title: "Netrole linux, with a timer",
      prepare: () => onDeno("servers/netrole_timer.ts", "linux"),
    },
  ],
  loads: [
    roundTrip("half-load", "echo, 200 connections, 50,000 a second", 200, 50_000),
    roundTrip("quiet", "echo, one connection, 200 a second", 1, 200),
    {
      id: "timer-lateness",
      title: "a 10 ms timer beside a saturated server",
      unit: "ms late, at worst",
      lowerIsBetter: true,
      contenders: ["timer"],
      targets: [{ contender: "timer", figure: 5 }],
      async measure(trial): Promise<number> {
        // Compression costs the server far more than the load, so the server never waits.
        const shape = { ...ECHO, inFlight: 16, kind: "compressed" } as const;
        const server = startServer(trial, shape);
        const load = startLoad(trial, await server.port(), shape);
        await trial.perCpuSecond(server, load);
        await server.count();
        await delay(trial.seconds * 1000);
        await load.count();
        return await server.count() / 1000;
      },
    },
    {
      id: "idle-cpu",
      title: "1,000 idle connections",
      unit: "µs of CPU a second",
      lowerIsBetter: true,
      rounds: 1,
      contenders: ["linux", "portable", "bun", "deno"],
      async measure(trial): Promise<number> {
        const shape = { ...ECHO, mode: "idle", connections: 1000 } as const;
        const server = startServer(trial, shape);
        await startLoad(trial, await server.port(), shape).count();
        await delay(2000);
        const before = server.cpuSeconds();
        await delay(4000);
        return 1e6 * (server.cpuSeconds() - before) / 4;
      },
    },
    {
      id: "start",
      title: "from start to listening",
      unit: "ms",
      lowerIsBetter: true,
      rounds: 9,
      contenders: ["linux", "portable", "bun", "deno"],
      targets: [{ contender: "linux", times: 1.5, peer: "deno" }],
      async measure(trial): Promise<number> {
        const began = performance.now();
        await startServer(trial, ECHO).port();
        return performance.now() - began;
      },
    },
  ],
};

export default suite;
