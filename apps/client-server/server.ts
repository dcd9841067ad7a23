/** The server, which runs on the main thread or in each worker. */

import type { Context } from "@netrole/core";
import { h1 } from "@netrole/h1";
import { h2 } from "@netrole/h2";
import { listen, type Listener, type ListenSettings } from "@netrole/net";
import { route } from "./routes.ts";

/** What the flags ask for. */
export interface Settings extends Pick<ListenSettings, "host" | "port" | "tls"> {
  backplane?: string;
}

export default async function start(
  { data, context, group }: { data: Settings; context: Context; group?: string },
): Promise<Listener> {
  const { backplane, ...where } = data;
  if (backplane !== undefined) {
    const { joinBackplane } = await import("@netrole/cluster");
    await joinBackplane(backplane, { context, group });
  }
  // No route keeps a body, so none needs a limit.
  const http = { fetch: route, maxBodySize: Infinity };
  return await listen({ ...where, context, roles: [h2(http), h1(http)] });
}
