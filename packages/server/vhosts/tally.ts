/** Each vhost's figures for lws-server-status. They are metrics, so that threads' figures add up. */

import type { Counter, Wsi } from "@netrole/core";
import { listHas, type ServerExchange } from "@netrole/http/internal";
import type { VhostConfig } from "../config/types.ts";
import type { Assembly } from "./assembly.ts";

/** lwsws's names for what is counted. */
export const TALLIES = [
  "h1_conn",
  "h1_trans",
  "h2_alpn",
  "h2_trans",
  "ws_upg",
  "rejected",
] as const;

/** Counts for one vhost. */
export interface Tally {
  request(exchange: ServerExchange): void;
  rejection(): void;
}

/** The metric that holds a figure of the vhost at `index` in the configuration. */
export function tallyMetric(index: number, name: typeof TALLIES[number]): string {
  return `vhost_${index}_${name}_total`;
}

/** Nothing is counted where nothing would report it. */
export function tallyOf(
  { config: { vhosts }, context }: Assembly,
  vhost: VhostConfig,
): Tally | undefined {
  const protocols = vhosts.flatMap((it) => it.protocols);
  if (!protocols.some(({ name }) => name === "lws-server-status")) return undefined;
  const [h1Connections, h1Requests, h2Connections, h2Requests, handshakes, rejections]: Counter[] =
    TALLIES.map((name) => context.metrics.counter(tallyMetric(vhosts.indexOf(vhost), name)));
  const seen = new WeakSet<Wsi>();
  return {
    request({ wsi, version, head }): void {
      const h2 = version === "2";
      const connection = h2 ? wsi.parent! : wsi;
      (h2 ? h2Requests : h1Requests).value++;
      if (listHas(head.upgrade, "websocket")) handshakes.value++;
      if (seen.has(connection)) return;
      seen.add(connection);
      (h2 ? h2Connections : h1Connections).value++;
    },
    rejection: () => void rejections.value++,
  };
}
