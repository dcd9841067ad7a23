// Hono's `Context` has private members, so that of one version fits no other. These types ask only
// for what every version has, and so suit an app on another Hono than this package's.

import type { Context, Next } from "hono";
import type { UpgradeWebSocket as HonoHelper, WSEvents } from "hono/ws";

/** What a context has in every version of Hono. */
export interface RequestContext {
  /** The request. */
  readonly req: { readonly raw: Request };
}

/** The type of Hono's own handler, which tells Hono's client that the route is a WebSocket. */
type HonoHandler = HonoHelper extends
  { (createEvents: never): infer Handler; (c: never, events: never): unknown } ? Handler
  : never;

/** Hono's `UpgradeWebSocket`, for any version's context. */
export interface UpgradeWebSocket<Raw, Options> {
  /** Makes a route's handler. */
  <AppContext extends RequestContext = Context>(
    createEvents: (c: AppContext) => WSEvents<Raw> | Promise<WSEvents<Raw>>,
    options?: Options,
  ): ((c: RequestContext, next: Next) => Promise<Response | void>) & HonoHandler;
  /** Upgrades from within a handler. */
  (c: RequestContext, events: WSEvents<Raw>, options?: Options): ReturnType<HonoHelper>;
}
