import { accessSync, constants, existsSync, mkdirSync } from "node:fs";
import { dirname } from "node:path";
import type { Service, Vhost } from "@netrole/core";
import { Directory, messageOf, Vhost as OwnVhost } from "@netrole/core/internal";
import type { FetchHandler, Field } from "@netrole/http";
import { exchangeOf, type Refusal, type ServerExchange } from "@netrole/http/internal";
import { mounts } from "@netrole/mounts";
import { AccessLog } from "@netrole/mounts/internal";
import type { TlsServerOptions } from "@netrole/net";
import type { VhostConfig } from "../config/types.ts";
import type { Plugin } from "../plugins/plugin.ts";
import { startPlugins } from "../plugins/start_plugins.ts";
import type { RequestLimit } from "./address_limits.ts";
import type { Assembly } from "./assembly.ts";
import { openTls, type Renewal } from "./certificates.ts";
import { routeMounts } from "./mount_table.ts";
import { tallyOf } from "./tally.ts";
import { textResponse } from "./text_response.ts";

/** A vhost, ready for its sockets. */
export interface OpenVhost {
  readonly settings: VhostConfig;
  readonly vhost: Vhost;
  readonly tls: TlsServerOptions | undefined;
  readonly fetch: FetchHandler;
  /** Answers a request for another vhost that came by this one's TLS. */
  readonly misdirected: FetchHandler;
  /** Logs an answer that a role gives by itself, and gives the vhost's fields for it. */
  refused(refusal: Refusal): readonly Field[];
  readonly raw: Service | undefined;
}

/** What all the vhosts of a server share. */
export interface Commons {
  readonly plugins: ReadonlyMap<string, Plugin>;
  readonly renewals: readonly Renewal[];
  readonly requests: RequestLimit | undefined;
}

/** RFC 8555 §8.3. */
const CHALLENGES = "/.well-known/acme-challenge/";

/** What lwsws sends. */
const STS: Field = ["strict-transport-security", "max-age=15768000; includeSubDomains"];

/** Starts a vhost's plugins, reads its keys, and opens its mounts and its log. */
export async function openVhost(
  assembly: Assembly,
  settings: VhostConfig,
  { plugins, renewals, requests }: Commons,
): Promise<OpenVhost> {
  const { config, context, loaded } = assembly;
  if (settings.raw && settings.tls?.clientCertificateRequired && settings.tls.allowNonTls) {
    assembly.fail(
      settings,
      '"allow-non-tls" would let raw clients past "client-cert-required". Remove one.',
    );
  }
  const tls = await openTls(
    assembly,
    settings,
    renewals,
  );
  const vhost = new OwnVhost(context, { name: settings.name });
  assembly.defer(() => vhost.destroy());
  if (assembly.main) {
    // Threads pair their vhosts up by name, but two on different ports may have the same one.
    const directory = Directory.of(context);
    directory.remove(vhost.topics);
    directory.add(vhost.topics, String(config.vhosts.indexOf(settings)));
  }
  const started = startPlugins(vhost, settings, loaded, plugins);
  assembly.warnings.push(...started.warnings);
  if (settings.raw?.when === "always" && (settings.mounts.length > 0 || settings.accessLog)) {
    assembly.warn(
      settings,
      `The vhost "${settings.name}" serves no HTTP, so "mounts" and "access-log" have no effect.`,
    );
  }

  const headers = headersOf(settings, config.serverString);
  const route = routeMounts(assembly, settings, started, headers);
  const withHeaders = mounts<Response>({}, { headers, notFound: (_request, response) => response });
  const tally = tallyOf(assembly, settings);
  const serve: FetchHandler = (request, info) => {
    const exchange = exchangeOf(request)!;
    tally?.request(exchange);
    const refusal = requests && !requests.admits(exchange.wsi, exchange.completed)
      ? textResponse(request, 429, "This address has too many requests in progress.")
      : screen(assembly, settings, request, exchange);
    if (!refusal) return route(request, info);
    tally?.rejection();
    return withHeaders(request, refusal);
  };
  let prove = serve;
  for (const { certificate } of renewals) prove = certificate?.wrap(prove) ?? prove;
  prove = assembly.main?.wrap(prove) ?? prove;
  const fetch: FetchHandler = prove === serve ? serve : (request, info) => {
    if (!request.url.includes(CHALLENGES)) return serve(request, info);
    return Promise.resolve(prove(request, info)).then((it) => withHeaders(request, it));
  };
  const misdirected: FetchHandler = (request) =>
    withHeaders(request, textResponse(request, 421, "This connection was made for another site."));
  const log = openLog(assembly, settings);
  return {
    settings,
    vhost,
    tls,
    raw: started.raw,
    fetch: log?.wrap(fetch) ?? fetch,
    misdirected: log?.wrap(misdirected) ?? misdirected,
    refused(refusal): readonly Field[] {
      if (!refusal.exchange?.fetched) log?.refused(refusal);
      return headers;
    },
  };
}

function headersOf({ sts, headers }: VhostConfig, server: string | undefined): Field[] {
  const implied: Field[] = [...server ? [["server", server] as const] : [], ...sts ? [STS] : []];
  const given = new Set(headers.map(([name]) => name.toLowerCase()));
  return [...implied.filter(([name]) => !given.has(name)), ...headers];
}

/** The answer to a request that must not reach the mounts. */
function screen(
  { config: { rejections } }: Assembly,
  { name, tls, strictHostCheck }: VhostConfig,
  request: Request,
  exchange: ServerExchange,
): Response | undefined {
  if (rejections.length > 0) {
    const agent = exchange.header("user-agent") ?? "";
    const found = rejections.find(({ keyword }) => agent.includes(keyword));
    if (found) return textResponse(request, found.status, found.text, found.text);
  }
  if (tls && !exchange.tls && tls.plainHttp !== "serve") {
    if (tls.plainHttp === "refuse") return textResponse(request, 400, "This site needs HTTPS.");
    const location = request.url.replace(/^http:/, "https:");
    return new Response(null, { status: 301, headers: { location } });
  }
  if (strictHostCheck && exchange.head.upgrade !== undefined) {
    if (new URL(request.url).hostname.replace(/\.$/, "") !== name.toLowerCase()) {
      return textResponse(request, 403, "An upgrade's Host must be the name of this site.");
    }
  }
}

function openLog(assembly: Assembly, settings: VhostConfig): AccessLog | undefined {
  const path = settings.accessLog;
  if (path === undefined) return undefined;
  try {
    if (assembly.dry) {
      let nearest = path;
      while (!existsSync(nearest) && nearest !== dirname(nearest)) nearest = dirname(nearest);
      accessSync(nearest, constants.W_OK);
      return undefined;
    }
    mkdirSync(dirname(path), { recursive: true });
    const log = new AccessLog({ path });
    assembly.defer(() => log.close());
    return log;
  } catch (error) {
    const write = assembly.main?.logWriter(path);
    if (write) return new AccessLog({ write });
    assembly.warn(
      settings,
      `"access-log" cannot be written, so nothing is logged: ${messageOf(error)}`,
    );
    return undefined;
  }
}
