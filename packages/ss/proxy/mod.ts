/**
 * The proxy: one process holds the policy and the secrets, and carries the streams of others. They
 * use `@netrole/ss/proxy/client`, or libwebsockets' C client.
 *
 * @module
 */

export type { AccessOptions } from "./gate.ts";
export type { LineTiming } from "./line.ts";
export { serveProxy, type ServeProxyOptions, type StreamProxy } from "./serve.ts";
