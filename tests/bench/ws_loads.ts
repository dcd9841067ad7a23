import { setTimeout as delay } from "node:timers/promises";
import type { WsLoad } from "./clients/ws.ts";
import type { Pinned } from "./pinned.ts";
import { denoCommand } from "./programs.ts";
import type { Trial } from "./trial.ts";

/** A WebSocket load. `dial` holds any settings beside the port. */
export type WsShape = Omit<WsLoad, "dial"> & Partial<Pick<WsLoad, "dial">>;

/** Connections that are opened before the baseline is read, and milliseconds before each reading. */
const WARM_CONNECTIONS = 1000, SETTLE = 3000;

function startLoad(trial: Trial, port: number, shape: WsShape): Pinned {
  const load: WsLoad = { ...shape, dial: { ...shape.dial, port } };
  return trial.beside(denoCommand("clients/ws.ts", JSON.stringify(load)));
}

/** Checked messages that the server sends for each second of its CPU. It is given `args` too. */
export async function measureMessages(
  trial: Trial,
  shape: WsShape,
  ...args: string[]
): Promise<number> {
  const server = trial.start(shape.mode, String(shape.size), ...args);
  return await trial.perCpuSecond(server, startLoad(trial, await server.port(), shape));
}

/**
 * How much the server's resident memory grows for each connection that has had one echo and then
 * waits. The connections that warm it up stay open, so that none leaves memory for the next to use.
 */
export async function measureIdleMemory(trial: Trial, connections: number): Promise<number> {
  const shape = { mode: "idle", size: 64, inFlight: 1 } as const;
  const server = trial.start("echo", String(shape.size));
  const port = await server.port();
  const residentWith = async (connections: number): Promise<number> => {
    const load = startLoad(trial, port, { ...shape, connections });
    await load.count();
    await delay(SETTLE);
    // It would have exited if the server had closed any.
    await load.count();
    return server.residentBytes();
  };
  const before = await residentWith(WARM_CONNECTIONS);
  const after = await residentWith(connections);
  trial.note = `from ${(before / 2 ** 20).toFixed(1)} to ${(after / 2 ** 20).toFixed(1)} MiB`;
  return (after - before) / connections;
}
