import type { Metrics } from "@netrole/core";
import { serverMetrics } from "../threads/siblings.ts";
import type { Plugin } from "./plugin.ts";

/** Metrics in Prometheus's text format. A name that ends in `_total` is a counter, and others gauges. */
export function prometheusText(metrics: Pick<Metrics, "snapshot">): string {
  const used = new Set<string>();
  return Object.entries(metrics.snapshot()).map(([key, value]) => {
    let name = `netrole_${key.replace(/\W/g, "_")}`;
    // Prometheus refuses a whole scrape in which a name comes twice.
    while (used.has(name)) name = name.replace("_", "__");
    used.add(name);
    const type = name.endsWith("_total") ? "counter" : "gauge";
    return `# TYPE ${name} ${type}\n${name} ${
      String(value).replace(/^Infinity/, "+Inf").replace("-Infinity", "-Inf")
    }\n`;
  }).join("");
}

const HEADERS = {
  "content-type": "text/plain; version=0.0.4; charset=utf-8",
  "cache-control": "no-store",
};

/** Serves the metrics of all the server's threads at a `callback://prometheus` mount. */
export const prometheus: Plugin = {
  name: "prometheus",
  optIn: true,
  async fetch(_request, { vhost }) {
    const counters = await serverMetrics(vhost.context);
    return new Response(prometheusText({ snapshot: () => counters }), { headers: HEADERS });
  },
};
