/**
 * A backplane on Valkey or Redis.
 *
 * ```ts no-run
 * import { joinBackplane } from "@netrole/cluster";
 * import { valkey } from "@netrole/cluster/valkey";
 *
 * await joinBackplane(valkey("redis://127.0.0.1:6379", { prefix: "chat" }));
 * ```
 *
 * @module
 */

import { Buffer } from "node:buffer";
// @ts-types="./engine/iovalkey.d.ts"
import { Valkey } from "iovalkey";
import { Tally } from "@netrole/core/internal";
import type { Backplane } from "./backplane.ts";
import type { Server } from "./engine/address.ts";
import { engineBackplane } from "./engine/backplane.ts";
import { globOf } from "./engine/channels.ts";
import type { Engine } from "./engine/engine.ts";
import type { EngineOptions } from "./engine/options.ts";

export type { EngineOptions, EngineTls } from "./engine/options.ts";

/** Below the least `proto-max-bulk-len` that a server can be given. */
const MAX_PAYLOAD = 512 * 1024;

function createClient({ host, port, username, password, tls }: Server, timeout: number): Valkey {
  return new Valkey({
    host,
    port,
    ...password === undefined ? { password: username } : { username, password },
    tls,
    connectTimeout: timeout,
    disconnectTimeout: 0,
    lazyConnect: true,
    retryStrategy: () => null,
    enableOfflineQueue: false,
    // It would need INFO, which a user who may only publish and subscribe does not have.
    enableReadyCheck: false,
  });
}

/** Sorts channels into names and globs, and keeps the globs that this turns on or off. */
function sort(channels: readonly string[], uses: Tally, change: 1 | -1): string[][] {
  const names: string[] = [], globs: string[] = [];
  for (const channel of channels) {
    const glob = globOf(channel);
    if (glob === undefined) names.push(channel);
    else if (uses.count(glob, change)) globs.push(glob);
  }
  return [names, globs];
}

/** Whether an access rule forbids a command, which harms nothing else on the connection. */
function isRefusal(error: unknown): boolean {
  return error instanceof Error && error.message.startsWith("NOPERM");
}

const VALKEY: Engine = {
  name: "Valkey",
  schemes: { redis: false, rediss: true, valkey: false, valkeys: true },
  defaultPort: 6379,
  clustered: false,
  async connect(server, events, timeout) {
    // A connection that has subscribed cannot publish.
    const clients = [createClient(server, timeout), createClient(server, timeout)];
    const [reader, writer] = clients;
    const close = (): void => clients.forEach((client) => client.disconnect());
    const ping = (): Promise<unknown> => Promise.all(clients.map((client) => client.ping()));
    // A call rejects only with "Connection is closed". The cause comes as an event.
    let cause: unknown;
    for (const client of clients) {
      client.on("error", (error) => cause ??= error);
      client.on("end", () => events.lost(cause ?? "the connection closed"));
    }
    reader.on("messageBuffer", (_channel, bytes) => events.frame(bytes));
    reader.on("pmessageBuffer", (_glob, _channel, bytes) => events.frame(bytes));
    const giveUp = setTimeout(close, timeout);
    try {
      await Promise.all(clients.map((client) => client.connect()));
      await ping();
      // Where the default user needs no password, the ping is answered although AUTH failed.
      if (cause) throw cause;
    } catch (error) {
      close();
      throw cause ?? error;
    } finally {
      clearTimeout(giveUp);
    }
    const uses = new Tally();
    /** One forbidden channel fails a whole command, so its halves are then tried apart. */
    const add = (command: "subscribe" | "psubscribe", names: string[]): Promise<unknown> =>
      reader[command](...names).catch((error): unknown => {
        if (!isRefusal(error)) throw error;
        if (names.length === 1) return events.refused(error, names[0], false);
        const half = names.length >> 1;
        return Promise.all([add(command, names.slice(0, half)), add(command, names.slice(half))]);
      });
    return {
      maxPayload: MAX_PAYLOAD,
      update(added, removed) {
        if (added.length + removed.length === 0) return ping();
        const [names, globs] = sort(added, uses, 1);
        const [oldNames, oldGlobs] = sort(removed, uses, -1);
        return Promise.all([
          names.length > 0 && add("subscribe", names),
          globs.length > 0 && add("psubscribe", globs),
          oldNames.length > 0 && reader.unsubscribe(...oldNames),
          oldGlobs.length > 0 && reader.punsubscribe(...oldGlobs),
        ]);
      },
      async send(frames) {
        const pipeline = writer.pipeline();
        for (const { channel, bytes } of frames) {
          pipeline.publish(channel, Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length));
        }
        (await pipeline.exec())?.forEach(([error], at) => {
          if (isRefusal(error)) events.refused(error, frames[at].channel, true);
          else if (error) throw error;
        });
      },
      setRef: (ref) => clients.forEach(({ stream }) => stream[ref ? "ref" : "unref"]()),
      close,
    };
  },
};

/**
 * The backplane at `redis://[[user]:password@]host[:port][/database]`, or at `rediss://…` for TLS.
 * `valkey://` and `valkeys://` mean the same. Nothing connects until a context joins it.
 */
export function valkey(url: string | URL, options: EngineOptions = {}): Backplane {
  return engineBackplane(VALKEY, url, options);
}
