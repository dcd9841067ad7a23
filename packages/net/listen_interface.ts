import { type Address, type CloseReason, ConnectionError, UsageError } from "@netrole/core";
import type { Adopt, Binding, Loop, Rules } from "@netrole/core/internal";
import { interfaceName } from "./dial/interface_name.ts";
import { routeSource } from "./dial/network_settings.ts";
import { guardRoute } from "./dial/route_guard.ts";
import type { RouteSource } from "./dial/route_source.ts";
import type { Endpoint } from "./endpoint.ts";
import { InterfaceBinding } from "./interface_binding.ts";

/** How a server follows this machine's network. */
export interface InterfaceSettings {
  /** In place of `host`: listens on this interface's addresses, whenever it has any. */
  interface?: string;
  /**
   * Tells at once of changes to `interface`, and cuts a connection when its route goes, at some
   * hundred bytes each. `mirror()` of `@netrole/netlink` makes one. @default a look every second
   */
  routes?: RouteSource;
}

export const INTERFACE_RULES: Rules<InterfaceSettings> = {
  interface: interfaceName,
  routes: routeSource,
};

/** Listens on the interface that `settings` names, with `bind` for each of its addresses. */
export async function bindInterface(
  loop: Loop,
  { interface: name, routes, host, port }: InterfaceSettings & Endpoint,
  bind: (address: Address) => Promise<Binding | CloseReason>,
): Promise<Binding> {
  if (host !== undefined || port === undefined) {
    const message = 'listen: "interface" takes a "port", and no "host" or "path".';
    throw new UsageError("invalid_option", message);
  }
  const outcome = await InterfaceBinding.open({ loop, name: name!, port, routes, bind });
  if (!("code" in outcome)) return outcome;
  const message = `Cannot listen on port ${port} of ${name}. ${outcome.message}`;
  throw new ConnectionError({ ...outcome, message });
}

/** Has each connection that `adopt` makes cut when its route goes, if there are `routes`. */
export function guardAccepted({ routes }: InterfaceSettings, adopt: Adopt): Adopt {
  if (!routes) return adopt;
  return (transport, handle) => {
    const wsi = adopt(transport, handle);
    // Its addresses can be read once the driver has registered it.
    wsi.context.defer(() => guardRoute(routes, wsi));
    return wsi;
  };
}
