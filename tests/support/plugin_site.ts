import { join } from "node:path";
import { h1 } from "@netrole/h1";
import { listen } from "@netrole/net";
import { readConfig, testPage } from "@netrole/server";
import { loadPlugins } from "../../packages/server/plugins/load_plugins.ts";
import { startPlugins } from "../../packages/server/plugins/start_plugins.ts";
import { ws } from "@netrole/ws";
import { scratch } from "./processes.ts";

/** Starts the plugins of a vhost with the keys in `site`. `files` go in its plugin-dir. */
export async function startSite(context, site, files = {}) {
  using folder = scratch();
  const conf = JSON.stringify({
    global: { "plugin-dir": "." },
    vhosts: [{ name: "localhost", port: 80, ...site }],
  });
  for (const [name, text] of Object.entries({ conf, ...files })) {
    Deno.writeTextFileSync(join(folder.path, name), text);
  }
  const loaded = readConfig(folder.path);
  const { plugins } = await loadPlugins(loaded.config.pluginDirectories);
  const vhost = context.createVhost({ name: "localhost" });
  return { vhost, ...startPlugins(vhost, loaded.config.vhosts[0], loaded, plugins) };
}

/** Serves every built-in plugin but raw-proxy, and the test page. It gives the URL. */
export async function serveBuiltIns(context, status = {}) {
  const { vhost, protocols, callbacks } = await startSite(context, {
    mounts: Object.entries({
      formtest: "protocol-post-demo",
      metrics: "prometheus",
      status: "lws-server-status",
    })
      .map(([path, name]) => ({ mountpoint: `/${path}`, origin: `callback://${name}` })),
    "ws-protocols": [{
      "lws-mirror-protocol": {},
      "dumb-increment-protocol": { default: "1" },
      "lws-status": {},
      "lws-server-status": { "update-ms": "100", ...status },
    }],
  });
  const routes = new Map(Array.from(callbacks, ([mount, handler]) => [mount.mountpoint, handler]));
  const fetch = (request, info) =>
    (routes.get(new URL(request.url).pathname) ?? testPage)(request, info);
  const { port } = await listen({
    context,
    vhost,
    port: 0,
    roles: [h1({ fetch }), ws({ protocols })],
  });
  return new URL(`http://127.0.0.1:${port}/`);
}
