/** The two processes of a server that is supervised. Both start from main.ts. */

import {
  type LoadedConfig,
  planServer,
  serveSupervised,
  startPlannedServer,
  supervise,
} from "@netrole/server";
import { onInterrupt } from "../cli.ts";

/** Supervises what `read` gives, reloads on SIGHUP, and drains on SIGINT or SIGTERM. */
export async function runSupervisor(read: () => LoadedConfig): Promise<void> {
  const stop = new AbortController();
  const stopped = new Promise((resolve) => stop.signal.addEventListener("abort", resolve));
  // Whatever still drains at a second signal dies with this process.
  onInterrupt(() => stop.signal.aborted ? Deno.exit(0) : stop.abort());
  const starting = supervise({ plan: () => planServer(read()), signal: stop.signal });
  Deno.addSignalListener("SIGHUP", async () => {
    const supervisor = await starting.catch(() => undefined);
    if (!supervisor || stop.signal.aborted) return;
    await supervisor.reload().then(
      () => console.error(`Reloaded. Process ${supervisor.pid} serves.`),
      (error: Error) => console.error("Not reloaded: %s", error.message),
    );
  });
  try {
    await using _supervisor = await starting;
    await stopped;
  } catch (error) {
    if (error !== stop.signal.reason) throw error;
  }
}

/** Serves what the supervisor hands down. */
export function runServingProcess(): Promise<void> {
  return serveSupervised(async (inheritance) => {
    const server = await startPlannedServer(inheritance);
    for (const url of server.urls) console.log(`Listening on ${url}`);
    return server;
  });
}

/** Says why there is no supervisor, and keeps SIGHUP from ending the server. */
export function goWithoutSupervisor(obstacle: string): void {
  const why = `A supervisor cannot run here: ${obstacle}.`;
  console.error(`${why} Serving in one process, with no reload or restart.`);
  if (Deno.build.os === "windows") return;
  Deno.addSignalListener("SIGHUP", () => console.error(`Not reloaded: ${why}`));
}
