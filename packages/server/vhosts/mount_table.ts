import { existsSync } from "node:fs";
import { cgi } from "@netrole/cgi";
import { Loop } from "@netrole/core/internal";
import type { FetchHandler, Field } from "@netrole/http";
import { createResponse } from "@netrole/http/internal";
import {
  basicAuth,
  files,
  type Handler,
  type Mount,
  mountOf,
  redirect,
  reverseProxy,
  userOf,
} from "@netrole/mounts";
import { mountList } from "@netrole/mounts/internal";
import { checkTls } from "@netrole/net/internal";
import type { MountConfig, VhostConfig } from "../config/types.ts";
import { statusPage } from "../pages/status_page.ts";
import type { StartedPlugins } from "../plugins/start_plugins.ts";
import type { Assembly } from "./assembly.ts";
import { guardedFolders } from "./guarded_folders.ts";
import { type NotFound, notFoundOf } from "./not_found.ts";
import { clientTls } from "./tls_options.ts";
import { isHandshake, webSocketRouter } from "./web_sockets.ts";

/** Routes a vhost's requests to its mounts and WebSocket protocols. */
export function routeMounts(
  assembly: Assembly,
  settings: VhostConfig,
  { protocols, callbacks }: StartedPlugins,
  headers: readonly Field[],
): FetchHandler {
  const withWebSockets = webSocketRouter(assembly, settings, protocols);
  const notFound = assembly.at(settings, () => notFoundOf(settings.notFoundDocument));
  const forRequests: [string, Mount][] = [];
  const forHandshakes: [string, Mount][] = [];
  let routeHandshake: FetchHandler;
  for (const [index, mount] of settings.mounts.entries()) {
    const { mountpoint, origin: { kind }, exactMatch: exact, basicAuth: file, webSockets } = mount;
    const earlier = settings.mounts.slice(0, index)
      .filter((it) => it.mountpoint === mountpoint && it.exactMatch === exact);
    if (earlier.some((it) => it.webSockets || !webSockets)) {
      assembly.fail(mount, `"${mountpoint}" is mounted twice. Remove one.`);
    }
    assembly.at(mount, () => {
      const origin = callbacks.get(mount) ?? openOrigin(assembly, settings, mount, notFound);
      // A handshake that goes on to another mount has still passed this one's password.
      const open: FetchHandler = !webSockets
        ? (request, info) => (isHandshake(request) ? routeHandshake : origin)(request, info)
        : kind === "proxy"
        ? origin
        : withWebSockets(origin, kind === "callback");
      const handler = file ? basicAuth(open, { file }) : open;
      const entry: [string, Mount] = [mountpoint, { handler, exact, headers: mount.headers }];
      if (earlier.length === 0) forRequests.push(entry);
      if (webSockets) forHandshakes.push(entry);
    });
  }
  return assembly.at(settings, () => {
    const options = { headers, notFound: withWebSockets(notFound.answer) };
    routeHandshake = mountList(forHandshakes, options);
    return mountList(forRequests, options);
  });
}

/** As in lwsws, a page at `/app` moves to `/app/`, or its relative links would miss the mount. */
function withLastSlash(proxy: FetchHandler): FetchHandler {
  return (request, info) => {
    const { mountpoint, path } = mountOf(request);
    // A client would repeat any other method as GET, and a handshake not at all.
    if (path !== "" || !/^(?:GET|HEAD)$/.test(request.method) || isHandshake(request)) {
      return proxy(request, info);
    }
    const location = `${mountpoint}/${new URL(request.url).search}`;
    return createResponse(request, 301, [["location", location]]);
  };
}

function openOrigin(
  assembly: Assembly,
  settings: VhostConfig,
  mount: MountConfig,
  notFound: NotFound,
): FetchHandler {
  const { context, config } = assembly;
  const { origin } = mount;
  switch (origin.kind) {
    case "file": {
      const { root, defaultDocument: index, extraMimeTypes: extraTypes, cacheControl } = origin;
      if (!existsSync(root)) {
        // Distributions leave libwebsockets' own status page out of their packages.
        const reports = settings.protocols.some(({ name }) => name === "lws-server-status");
        const standIn = reports && index === "server-status.html";
        assembly.warn(
          mount,
          `${root} does not exist${standIn ? ", so the built-in status page stands in" : ""}.`,
        );
        if (standIn) return statusPage;
      }
      return notFound.wrap(files(root, {
        types: "lwsws",
        index,
        extraTypes,
        cacheControl,
        guarded: guardedFolders(assembly, settings, mount, root),
        notFound: notFound.answer as Handler,
      }));
    }
    case "redirect":
      return redirect(origin.url, { appendPath: origin.appendPath });
    case "cgi": {
      const { script: command, env, timeout, cwd } = origin;
      if (!existsSync(command)) assembly.warn(mount, `${command} does not exist.`);
      const scriptName = mount.mountpoint.replace(/(?<!\/)\/+$/, "");
      const withUser = (request: Request): Record<string, string> => {
        return { ...env, AUTH_TYPE: "Basic", REMOTE_USER: userOf(request)! };
      };
      return cgi({
        command,
        scriptName,
        env: mount.basicAuth ? withUser : env,
        timeout,
        cwd,
        context,
      });
    }
    case "proxy": {
      const tls = /^https:/i.test(origin.url)
        ? assembly.main?.clientTls.get(settings) ?? clientTls(settings.clientTls)
        : undefined;
      if (tls) checkTls(Loop.of(context), { host: "localhost", tls });
      const proxy = reverseProxy(origin.url, {
        path: origin.socketPath,
        tls,
        connectTimeout: config.timeout,
        context,
      });
      assembly.defer(() => proxy[Symbol.asyncDispose]());
      return mount.exactMatch ? proxy : withLastSlash(proxy);
    }
    case "callback":
      return notFound.answer;
  }
}
