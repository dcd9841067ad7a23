import { setTimeout as delay } from "node:timers/promises";
import type { WsLoad } from "./clients/ws.ts";
import type { Pinned } from "./pinned.ts";
import { compile, denoCommand, netrole, onBun, onDeno, onNode } from "./programs.ts";
import type { Contender, Load, Target } from "./suite.ts";
import type { Trial } from "./trial.ts";

/** A WebSocket load. `dial` holds any settings beside the port. */
export type WsShape = Omit<WsLoad, "dial"> & Partial<Pick<WsLoad, "dial">>;

const SERVER = "servers/netrole_ws.ts";

/** The WebSocket servers that more than one suite compares. */
export const SERVERS = {
  linux: netrole("linux", SERVER),
  borrow: { id: "borrow", title: "Netrole linux, borrow", prepare: () => onDeno(SERVER, "borrow") },
  portable: netrole("portable", SERVER),
  bun: { id: "bun", title: "Bun", prepare: () => onBun("servers/bun.js") },
  node: {
    id: "node",
    title: "Node ws",
    prepare: () => onNode("servers/node_ws.cjs", "ws@8", "bufferutil@4"),
  },
  deno: { id: "deno", title: "Deno.serve", prepare: () => onDeno("servers/deno.ts") },
  floor: {
    id: "floor",
    title: "Bare epoll loop",
    prepare: () => ({ command: [compile("servers/floor.c")], version: "a bare loop in C" }),
  },
} satisfies Record<string, Contender>;

export const LEVEL_WITH_BUN: Target = { contender: "linux", times: 1, peer: "bun" };
export const ECHO: WsShape = { mode: "echo", connections: 200, size: 64, inFlight: 1 };

const SHAPES: readonly (readonly [id: string, title: string, shape: WsShape])[] = [
  ["echo", "echo, 200 connections, 64 B, 1 in flight", ECHO],
  ["echo-16", "echo, 200 connections, 64 B, 16 in flight", { ...ECHO, inFlight: 16 }],
  ["echo-large", "echo, 100 connections, 16 KiB", { ...ECHO, connections: 100, size: 16 * 1024 }],
  ["broadcast", "broadcast to 1,000, 64 B, 8 in flight", {
    ...ECHO,
    mode: "broadcast",
    connections: 1000,
    inFlight: 8,
  }],
];

/** The four loads of messages, with `prefix` before their names. */
export function messageLoads(
  prefix: string,
  measure: (trial: Trial, shape: WsShape) => Promise<number>,
): Load[] {
  return SHAPES.map(([id, title, shape]) => ({
    id: prefix ? `${prefix}-${id}` : id,
    title: prefix ? `${prefix} ${title}` : title,
    unit: `${shape.mode === "broadcast" ? "deliveries" : "messages"} per CPU-second`,
    targets: [LEVEL_WITH_BUN],
    measure: (trial) => measure(trial, shape),
  }));
}

/** Starts a load on a server's port. */
export function startLoad(trial: Trial, port: number, shape: WsShape): Pinned {
  const bare = trial.contender === "floor";
  const load: WsLoad = { ...shape, bare, dial: { ...shape.dial, port } };
  return trial.beside(denoCommand("clients/ws.ts", JSON.stringify(load)));
}

/** Starts a server that suits `shape`. */
export function startServer(trial: Trial, shape: WsShape, tls?: object): Pinned {
  const options = { tls, compression: shape.kind === "compressed" };
  const mode = shape.mode === "broadcast" ? "broadcast" : "echo";
  return trial.start(mode, String(shape.size), JSON.stringify(options));
}

/** Checked messages that the server sends for each second of its CPU. */
export async function measureMessages(trial: Trial, shape: WsShape, tls?: object): Promise<number> {
  const server = startServer(trial, shape, tls);
  return await trial.perCpuSecond(server, startLoad(trial, await server.port(), shape));
}

/** Connections that are opened before the baseline is read. */
const WARM_CONNECTIONS = 1000;

/**
 * How much the server's resident memory grows for each connection that has had one echo and then
 * waits for `quiet` seconds. The connections that warm it up stay open, so that none leaves memory
 * for the next to use.
 */
export async function measureIdleMemory(
  trial: Trial,
  connections: number,
  quiet: number,
): Promise<number> {
  const shape: WsShape = { ...ECHO, mode: "idle" };
  const server = startServer(trial, shape);
  const port = await server.port();
  const residentWith = async (connections: number): Promise<number> => {
    const load = startLoad(trial, port, { ...shape, connections });
    await load.count();
    await delay(quiet * 1000);
    // It would have exited if the server had closed any.
    await load.count();
    return server.residentBytes();
  };
  const before = await residentWith(WARM_CONNECTIONS);
  const after = await residentWith(connections);
  trial.note = `from ${(before / 2 ** 20).toFixed(1)} to ${(after / 2 ** 20).toFixed(1)} MiB`;
  return (after - before) / connections;
}
