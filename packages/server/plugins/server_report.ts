/** The `i` of lws-server-status: what lwsws sends, under its names and all as text. */

import { loadavg } from "node:os";
import { VERSION } from "@netrole/core";
import { isGranted } from "@netrole/net/internal";
import type { MountConfig, OriginConfig, ServerConfig, VhostConfig } from "../config/types.ts";
import { endpointsOf } from "../endpoints.ts";
import { TALLIES, tallyMetric } from "../vhosts/tally.ts";

type Figures = Readonly<Record<string, number>>;

/** Stands for a figure that is not kept here. lwsws's own page fails if one is left out. */
const UNKNOWN = "?";

/** Makes the function that describes a server, given its metrics and its age in milliseconds. */
export function describeServer(
  config: ServerConfig,
  hideVhosts: boolean,
): (metrics: Figures, age: number) => object {
  const listening = endpointsOf(config).length;
  const indexes = [...config.vhosts.keys()];
  const vhosts = hideVhosts ? [] : config.vhosts.map(describeVhost);
  return (metrics, age) => {
    const uptime = String(Math.floor(age / 1000));
    const alive = String(metrics.connections_open + listening);
    const fds_count = config.threads > 1 ? UNKNOWN : alive;
    const thread = { fds_count, ah_pool_inuse: UNKNOWN, ah_wait_list: "0" };
    const context = {
      context_uptime: uptime,
      deprecated: "0",
      listen_wsi: String(listening),
      wsi_alive: alive,
      rx: String(metrics.read_bytes_total),
      tx: String(metrics.written_bytes_total),
      ...sumTallies(metrics, indexes),
      cgi_alive: String(metrics.cgi_running ?? 0),
      cgi_spawned: String(metrics.cgi_started_total ?? 0),
      pt_fd_max: UNKNOWN,
      ah_pool_max: UNKNOWN,
      pt: Array.from({ length: Math.min(config.threads, 256) }, () => thread),
      vhosts: vhosts.map((vhost, index) => ({ ...vhost, ...sumTallies(metrics, [index]) })),
    };
    const load = isGranted({ name: "sys", kind: "loadavg" }) ? loadavg() : [];
    const [l1, l2, l3] = load.map((it) => it.toFixed(2));
    return { version: `Netrole ${VERSION}`, uptime, l1, l2, l3, contexts: [context] };
  };
}

function sumTallies(metrics: Figures, vhosts: readonly number[]): Record<string, string> {
  const sums = Object.fromEntries(TALLIES.map((name) => [
    name,
    String(vhosts.reduce((sum, index) => sum + (metrics[tallyMetric(index, name)] ?? 0), 0)),
  ]));
  // Each HTTP/2 request is a stream, and no connection comes to HTTP/2 by an upgrade.
  return { ...sums, h2_subs: sums.h2_trans, h2_upg: "0" };
}

function describeVhost({ name, listen, tls, sts, mounts, protocols }: VhostConfig): object {
  return {
    name,
    port: String(listen.kind === "tcp" ? listen.port : 0),
    use_ssl: tls ? "1" : "0",
    sts: sts ? "1" : "0",
    rx: UNKNOWN,
    tx: UNKNOWN,
    mounts: mounts.map(describeMount),
    "ws-protocols": protocols.map(({ name }) => ({ [name]: { status: "ok" } })),
  };
}

function describeMount({ mountpoint, origin }: MountConfig): object {
  const cache = origin.kind === "file" ? origin.cacheControl : "";
  const has = (word: string): string => cache.includes(word) ? "1" : "0";
  return {
    mountpoint,
    origin: formatOrigin(origin),
    cache_max_age: /max-age=(\d+)/.exec(cache)?.[1] ?? "0",
    cache_reuse: has("max-age"),
    cache_revalidate: has("must-revalidate"),
    cache_intermediaries: has("public"),
    default: origin.kind === "file" ? origin.defaultDocument : undefined,
  };
}

function formatOrigin(origin: OriginConfig): string {
  if (origin.kind === "file") return `file://${origin.root}`;
  if (origin.kind === "cgi") return `cgi://${origin.script}`;
  if (origin.kind === "callback") return `callback://${origin.protocol}`;
  // The user, the password and the query are left out, as they may be secrets.
  const url = new URL(origin.url);
  return `${origin.kind === "redirect" ? ">" : ""}${url.origin}${url.pathname}`;
}
