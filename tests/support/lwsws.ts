import { mkdirSync, writeFileSync } from "node:fs";
import { connect } from "node:net";
import { dirname, join } from "node:path";
import { readConfig, startServer } from "@netrole/server";
import { scratch } from "./processes.ts";

/** A folder with `files`, and a `conf` whose vhosts are on a free loopback port unless they say. */
export function configFolder({ global = {}, vhosts, files = {} }) {
  const folder = scratch();
  const local = vhosts.map((vhost) => ({ port: 0, interface: "127.0.0.1", ...vhost }));
  const conf = JSON.stringify({ global, vhosts: local }, null, 1);
  for (const [name, text] of Object.entries({ conf, ...files })) {
    mkdirSync(dirname(join(folder.path, name)), { recursive: true });
    writeFileSync(join(folder.path, name), text, { mode: 0o755 });
  }
  return folder;
}

/** Serves such a folder. `port` is that of its first socket. */
export async function serveConfig(context, site) {
  const folder = configFolder(site);
  try {
    const server = await startServer(readConfig(folder.path), { context });
    const dispose = async () => {
      await server.close({ timeout: 0 });
      folder[Symbol.dispose]();
    };
    const { port } = server.listeners[0];
    return { ...server, folder: folder.path, port, [Symbol.asyncDispose]: dispose };
  } catch (error) {
    folder[Symbol.dispose]();
    throw error;
  }
}

/** Sends `text` to a loopback port, and gives all that comes back until the connection ends. */
export function talk(port, text) {
  return new Promise((resolve) => {
    let answer = "";
    connect({ host: "127.0.0.1", port })
      .on("data", (bytes) => answer += bytes).on("error", () => {})
      .on("close", () => resolve(answer)).write(text);
  });
}
