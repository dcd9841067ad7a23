import { type Service, UsageError } from "@netrole/core";
import { rawProxy } from "@netrole/raw";
import type { Plugin } from "./plugin.ts";

const ONWARD = /^ipv[46]:(?:\[([^\]]+)\]|([^[\]]+)):(\d{1,5})$/;

/** Joins each raw connection to the address in `onward`. */
export const rawProxyPlugin: Plugin<unknown, Service> = {
  name: "raw-proxy",
  optIn: true,

  init(_vhost, { onward }): Service {
    const [, bracketed, bare, digits] = typeof onward === "string" && ONWARD.exec(onward) || [];
    const port = Number(digits);
    if (port >= 1 && port <= 65535) return rawProxy({ to: { host: bracketed ?? bare, port } });
    throw new UsageError(
      "invalid_option",
      '"onward" must be like "ipv4:127.0.0.1:22" or "ipv6:[::1]:22".',
    );
  },

  raw: (service) => service,
};
