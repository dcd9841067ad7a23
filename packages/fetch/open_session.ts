import { ConnectionError, type Context, type Role, type Wsi } from "@netrole/core";
import { pickOptions } from "@netrole/core/internal";
import { ClientConnection as H1Connection, dialUrl } from "@netrole/h1/internal";
import { ClientConnection as H2Connection } from "@netrole/h2/internal";
import { type ClientSession, HTTP_CLIENT_RULES } from "@netrole/http/internal";
import type { PoolOptions } from "./options.ts";
import type { DialTimings } from "./timings.ts";

const ALPN = { "1.1": ["http/1.1"], "2": ["h2"], any: ["h2", "http/1.1"] };

/** Dials once, and speaks whichever version of HTTP the server picks. */
export async function openSession(
  url: URL,
  options: PoolOptions & { context: Context },
  signal: AbortSignal,
): Promise<{ session: ClientSession; timings: DialTimings }> {
  const { context, version } = options;
  const secure = url.protocol === "https:";
  let session: ClientSession | undefined;
  const choose: Role = {
    name: "fetch",
    open(wsi: Wsi): void {
      if (secure ? wsi.tls?.alpn === "h2" : version === "2") {
        const limits = pickOptions(options, HTTP_CLIENT_RULES);
        session = wsi.become(H2Connection.role, new H2Connection(url.origin, limits)).data;
      } else if (version === "2") wsi.abort();
      else session = wsi.become(H1Connection.role, new H1Connection(url.origin, options)).data;
    },
    data: () => 0,
  };
  const start = context.now();
  const at: { resolved?: number; connected?: number; secured?: number } = {};
  const onStep = (step: keyof typeof at): void => void (at[step] ??= context.now());
  const tls = secure && { ...options.tls, alpn: ALPN[version ?? "any"] };
  await dialUrl(url, { ...options, tls, signal, onStep }, choose, undefined);
  if (!session) {
    const message = `${url.origin} does not speak HTTP/2. Leave "version" unset to use HTTP/1.1.`;
    throw new ConnectionError({ code: "unsupported_version", fault: "peer", message });
  }
  const { resolved = start, connected = start, secured = connected } = at;
  const timings = {
    dns: resolved - start,
    connect: connected - resolved,
    tls: secured - connected,
  };
  return { session, timings };
}
