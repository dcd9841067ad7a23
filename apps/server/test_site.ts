import type { LoadedConfig, MountConfig, ProtocolConfig, VhostConfig } from "@netrole/server";

const MOUNTS = {
  "/": "test-page",
  "/formtest": "protocol-post-demo",
  "/server-status": "lws-server-status",
  "/metrics": "prometheus",
};
const PROTOCOLS = [
  "dumb-increment-protocol",
  "lws-mirror-protocol",
  "lws-status",
  "lws-server-status",
];

/** The configuration of the built-in test site, on an IP address. */
export function testSite(address: string, port: number): LoadedConfig {
  const vhost: VhostConfig = {
    name: "localhost",
    listen: { kind: "tcp", port, interface: address, family: "any" },
    clientTls: { minVersion: "TLSv1.2", maxVersion: "TLSv1.3" },
    sts: false,
    headers: [],
    keepAliveTimeout: 60_000,
    strictHostCheck: false,
    requireSubprotocol: false,
    mounts: Object.entries(MOUNTS).map(([mountpoint, protocol]): MountConfig => ({
      mountpoint,
      origin: { kind: "callback", protocol, options: {} },
      exactMatch: true,
      webSockets: true,
      headers: [],
    })),
    protocols: PROTOCOLS.map((name): ProtocolConfig => ({
      name,
      default: name === PROTOCOLS[0],
      raw: false,
      options: name === "lws-server-status" ? { "update-ms": "1000" } : {},
    })),
  };
  const config = {
    directory: Deno.cwd(),
    dataDirectory: Deno.cwd(),
    threads: 1,
    pluginDirectories: [],
    timeout: 5000,
    pingInterval: 15_000,
    rejections: [],
    vhosts: [vhost],
  };
  return { config, warnings: [], placeOf: () => ({ file: "the test site" }) };
}
