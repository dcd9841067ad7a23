/** Opens as many idle WebSockets as this machine allows, and prints what each one costs. */

import { existsSync, readFileSync } from "node:fs";
import { setTimeout as delay } from "node:timers/promises";
import { messageOf } from "@netrole/core/internal";
import { choiceFlag, integerFlag, parseFlags, runApp } from "../../apps/cli.ts";
import type { WsLoad } from "./clients/ws.ts";
import { allowedCores } from "./cores.ts";
import { denoCommand } from "./programs.ts";
import { describeMachine, formatFigure, table } from "./report.ts";
import type { Pinned } from "./pinned.ts";

const USAGE = `
Usage: deno task bench:connections [options]

Adds client processes, each on its own loopback address, and a server process whenever the last is
out of descriptors. It stops when only the reserve of memory is left, or the system refuses.

  --max N          Stop at N connections (default: no limit)
  --per-server N   Connections in one server process (default: its descriptor limit, less 200)
  --reserve MIB    Memory to leave free (default: a fifth of the machine's)
  --idle SECONDS   How long idle CPU is measured for (default 60, to take in pings)
  --driver DRIVER  linux or portable (default linux)
`;

/** Connections from one address: half of the default range of ports, where picking one is quick. */
const PER_CLIENT = 14_000;
/** What a step is assumed to take, for each connection and for its two processes. */
const STEP_BYTES_EACH = 20_000, STEP_BYTES = 200 << 20;

const read = (path: string): string => readFileSync(path, "utf8");
const numberIn = (path: string, pattern: RegExp): number => Number(pattern.exec(read(path))![1]);
const meminfo = (name: string): number =>
  1024 * numberIn("/proc/meminfo", new RegExp(`^${name}:\\s+(\\d+)`, "m"));
const sum = (servers: Pinned[], of: (it: Pinned) => number): number =>
  servers.reduce((total, it) => total + of(it), 0);

/** The memory that is left, on the machine and in this control group. */
function available(): number {
  const [max, current] = ["max", "current"].map((name) => `/sys/fs/cgroup/memory.${name}`);
  const inGroup = existsSync(max) ? Number(read(max)) - Number(read(current)) : NaN;
  return Math.min(meminfo("MemAvailable"), Number.isNaN(inGroup) ? Infinity : inGroup);
}

/** The whole machine's: the slabs that sockets are made of, and the pages of TCP's buffers. */
function kernelBytes(): number {
  return meminfo("Slab") +
    4096 * numberIn("/proc/net/sockstat", /^TCP:.* mem (\d+)/m);
}

await runApp("bench:connections", async (): Promise<void> => {
  const { values } = parseFlags(USAGE, {
    "max": { type: "string", default: "100000000" },
    "per-server": { type: "string" },
    "reserve": { type: "string" },
    "idle": { type: "string", default: "60" },
    "driver": { type: "string", default: "linux" },
  });
  if (Deno.build.os !== "linux") throw new Error("It needs Linux.");
  const descriptors = numberIn("/proc/self/limits", /^Max open files\s+\d+\s+(\d+)/m) - 200;
  const max = integerFlag("--max", values.max, 1, 1e8);
  const perServer = integerFlag(
    "--per-server",
    values["per-server"] ?? `${descriptors}`,
    1,
    descriptors,
  );
  // MemAvailable overstates: the kernel has killed a process while it showed a seventh free.
  const fifth = Math.ceil(meminfo("MemTotal") / 5 / 2 ** 20);
  const reserve = integerFlag("--reserve", values.reserve ?? `${fifth}`, 64, 1e7) * 2 ** 20;
  const idle = integerFlag("--idle", values.idle, 1, 3600);
  const driver = choiceFlag("--driver", values.driver, ["linux", "portable"]);
  // Imported late, because it opens Linux's C library.
  const { Pinned } = await import("./pinned.ts");
  const cores = allowedCores();
  await using stack = new AsyncDisposableStack();
  const servers: Pinned[] = [], clients: Pinned[] = [];
  const empty = { resident: 0, cpu: 0, kernel: kernelBytes() };
  let total = 0, room = 0, port = 0, stopped = "--max";

  while (total < max) {
    const connections = Math.min(PER_CLIENT, room || perServer, max - total);
    if (available() < reserve + STEP_BYTES + connections * STEP_BYTES_EACH) {
      stopped = "the reserve of memory";
      break;
    }
    try {
      if (room === 0) {
        const command = denoCommand("servers/netrole_ws.ts", driver, "echo");
        const server = stack.use(new Pinned(cores.at(-1)!, command));
        [port, room] = [await server.port(), perServer];
        servers.push(server);
        empty.resident += server.residentBytes();
        empty.cpu += server.cpuSeconds();
      }
      const localAddress = `127.1.${clients.length >> 7}.${1 + (clients.length & 127)}`;
      const load: WsLoad = {
        mode: "idle",
        size: 64,
        inFlight: 1,
        connections,
        dial: { port, localAddress },
      };
      const client = stack.use(
        new Pinned(cores[0], denoCommand("clients/ws.ts", JSON.stringify(load))),
      );
      await client.count();
      clients.push(client);
    } catch (error) {
      if (total === 0) throw error;
      stopped = `a refusal (${messageOf(error).split("\n")[0]})`;
      break;
    }
    total += connections;
    room -= connections;
    console.error(`${total} connections, ${Math.round(available() / 2 ** 20)} MiB left`);
  }
  if (total === 0) throw new Error("There is no memory to spare. Lower --reserve.");

  const opened = sum(servers, (it) => it.cpuSeconds());
  await delay(idle * 1000);
  const rested = sum(servers, (it) => it.cpuSeconds());
  const resident = sum(servers, (it) => it.residentBytes());
  const kernel = kernelBytes();
  // A client exits if any of its connections was closed.
  for (const client of clients) await client.count();

  console.log(`${describeMachine()}. Deno ${Deno.version.deno}, the ${driver} driver.`);
  console.log(
    `${servers.length} server and ${clients.length} client processes. Stopped by ${stopped}.\n`,
  );
  console.log(table(["Figure", "Symbol", "Measured"], [
    ["Connections", "", total.toLocaleString("en-US")],
    [
      "Resident MiB of a server with none",
      "B",
      formatFigure(empty.resident / servers.length / 2 ** 20),
    ],
    ["Resident bytes for each", "r", formatFigure((resident - empty.resident) / total)],
    // Both ends of each connection are on this machine.
    ["Kernel bytes for each socket", "k", formatFigure((kernel - empty.kernel) / (2 * total))],
    ["CPU µs to open one and echo once", "o", formatFigure(1e6 * (opened - empty.cpu) / total)],
    [
      "CPU µs for each, each idle second",
      "i",
      formatFigure(1e6 * (rested - opened) / total / idle),
    ],
  ]));
});
