import { type DrainOptions, type Service, UsageError, type Vhost } from "@netrole/core";
import {
  checkOptions,
  is,
  Loop,
  LoopSite,
  onAbort,
  type Rules,
  selectRole,
} from "@netrole/core/internal";
import { type Adoptable, type AdoptSettings, defaultContext } from "@netrole/net";
import { adoptOnSite } from "@netrole/net/internal";

/** Options for {@linkcode serveConnection}. */
export interface ServeConnectionOptions extends AdoptSettings {
  /** What to serve, as for `listen`. */
  roles: readonly Service[];
  /** The vhost whose topics and protocols it uses. @default the context's */
  vhost?: Vhost;
  /** Asks the role to finish when it aborts. */
  signal?: AbortSignal;
  /** Milliseconds to wait for the bytes that tell several roles apart. @default 10000 */
  sniffTimeout?: number;
}

const RULES: Rules<ServeConnectionOptions> = {
  context: is.object,
  roles: is.listOf(is.object),
  vhost: is.object,
  signal: is.object,
  sniffTimeout: is.duration,
};

/** Serves `roles` on `source` as if a listener had accepted it, and resolves once it has closed. */
export async function serveConnection(
  source: Adoptable,
  options: ServeConnectionOptions,
): Promise<void> {
  checkOptions("serveConnection", options, RULES);
  const { roles = [], vhost, signal, sniffTimeout = 10_000 } = options;
  const loop = Loop.of(options.context ?? vhost?.context ?? defaultContext());
  const site = new LoopSite(loop, vhost ?? loop.vhost);
  const acceptors = roles.flatMap((role) => role.bind(site) ?? []);
  const fault = acceptors.length === 0
    ? 'nothing in "roles" takes connections'
    : site.vhost.context !== loop && '"vhost" belongs to another context';
  if (fault) throw new UsageError("invalid_option", `serveConnection: ${fault}.`);
  adoptOnSite(site, source, selectRole, { acceptors, sniffTimeout });
  const resource = { close: (drain?: DrainOptions) => site.drain(drain) };
  loop.resources.add(resource);
  const forget = onAbort(signal, () => site.drain());
  await site.emptied;
  forget();
  loop.resources.delete(resource);
}
