/** The steps by which one thread comes to serve a configuration. */

import { accessSync, constants } from "node:fs";
import process from "node:process";
import { formatAddress } from "@netrole/core";
import { loadLinkRewriter } from "@netrole/mounts/internal";
import { listen, type Listener, type TlsServerOptions } from "@netrole/net";
import type { ServerConfig, VhostConfig } from "./config/types.ts";
import { planSockets, type SocketPlan } from "./endpoints.ts";
import { assumeIdentity, giveSocket, lookUpIdentity } from "./identity.ts";
import { type LoadedPlugins, loadPlugins } from "./plugins/load_plugins.ts";
import { RequestLimit } from "./vhosts/address_limits.ts";
import type { Assembly } from "./vhosts/assembly.ts";
import { ACME_PROTOCOL, openRenewals, type Renewal } from "./vhosts/certificates.ts";
import { Entrance } from "./vhosts/entrance.ts";
import { type OpenVhost, openVhost } from "./vhosts/open_vhost.ts";
import { SharedSocket } from "./vhosts/shared_socket.ts";

/** A configuration that is ready for its sockets, and then listens on them. */
export class Serving {
  readonly listeners: Listener[] = [];
  /** It holds every peer until it is opened. */
  readonly entrance: Entrance;
  readonly vhosts: Map<VhostConfig, OpenVhost> = new Map();
  renewals: readonly Renewal[] = [];
  readonly #assembly: Assembly;
  #sockets: { plan: SocketPlan; socket: SharedSocket }[] = [];

  constructor(assembly: Assembly) {
    this.#assembly = assembly;
    this.entrance = new Entrance(assembly.config.maxConnectionsPerAddress);
  }

  /** Where each listener listens. */
  get urls(): string[] {
    return this.#sockets.map(({ socket }, at) => urlOf(socket.first.settings, this.listeners[at]));
  }

  /** Starts the plugins, reads the keys and opens the logs. `found` spares it the search. */
  async prepare(found?: LoadedPlugins): Promise<void> {
    const assembly = this.#assembly;
    const { config, loaded } = assembly;
    assembly.at(config, () => lookUpIdentity(config));
    const plans = planSockets(config, loaded.placeOf);
    const { plugins, warnings } = found ??
      await loadPlugins(config.pluginDirectories, config.vhosts);
    assembly.warnings.push(...warnings);
    const { maxRequestsPerAddress } = config;
    if (!assembly.main) this.renewals = await openRenewals(assembly);
    const commons = {
      plugins: new Map([[ACME_PROTOCOL, { name: ACME_PROTOCOL, optIn: true }], ...plugins]),
      renewals: this.renewals,
      requests: maxRequestsPerAddress ? new RequestLimit(maxRequestsPerAddress) : undefined,
    };
    for (const settings of config.vhosts) {
      const { listen } = settings;
      if (listen.kind === "unix") assembly.at(settings, () => lookUpIdentity(listen));
      this.vhosts.set(settings, await openVhost(assembly, settings, commons));
    }
    for (const plan of plans) {
      if (plan.awaited) {
        const text = `${plan.awaited} has no address. It is listened on once it has one.`;
        assembly.warn(plan.vhosts[0], text);
      }
      const socket = new SharedSocket(assembly, plan.vhosts.map((it) => this.vhosts.get(it)!));
      this.#sockets.push({ plan, socket });
    }
  }

  async listen(descriptors: ReadonlyMap<string, number> | undefined): Promise<void> {
    // Were an interface's socket bound here, the supervisor could not bind it for the next process.
    this.#sockets = this.#sockets.filter(({ plan }) =>
      !descriptors || !plan.device || descriptors.has(plan.endpoint.key)
    );
    for (const { plan, socket } of this.#sockets) {
      const { endpoint: { key, ...endpoint }, awaited, overlaps, vhosts } = plan;
      const fd = descriptors?.get(key);
      // Other systems let an address be bound beside a wildcard as it is.
      const reusePort = overlaps && process.platform === "linux";
      const where = fd === undefined ? { ...endpoint, interface: awaited, reusePort } : { fd };
      const roles = [...socket.options.roles, this.entrance];
      const listening = listen({ ...socket.options, ...where, roles });
      this.listeners.push(await listening.catch((it) => this.#assembly.blame(vhosts[0], it)));
    }
  }

  replaceTls(settings: VhostConfig, tls: TlsServerOptions): void {
    const vhost = this.vhosts.get(settings)!;
    this.#sockets.forEach(({ socket }, at) => socket.replaceTls(this.listeners[at], vhost, tls));
  }
}

/** Loads the code that is needed only later, as the serving user may not be able to read it. */
export async function loadLazyCode({ vhosts }: ServerConfig): Promise<void> {
  if (vhosts.some(({ mounts }) => mounts.some(({ origin }) => origin.kind === "proxy"))) {
    await loadLinkRewriter();
  }
}

/** Gives each Unix socket to its owner, and then makes the whole process the configured user. */
export function giveUpPrivileges(assembly: Assembly): void {
  const { config } = assembly;
  for (const vhost of config.vhosts) {
    const { listen } = vhost;
    if (listen.kind === "unix") assembly.at(vhost, () => giveSocket(listen.path, listen));
  }
  assembly.at(config, () => assumeIdentity(config));
}

/** Password files are read again as they change, so it is not enough that root could read them. */
export function checkLogins(assembly: Assembly): void {
  for (const { mounts, protocols } of assembly.config.vhosts) {
    for (const part of [...mounts, ...protocols]) {
      try {
        if (part.basicAuth) accessSync(part.basicAuth, constants.R_OK);
      } catch {
        assembly.fail(
          part,
          `The serving user cannot read the "basic-auth" file ${part.basicAuth}. Let it read the file and enter its folders.`,
        );
      }
    }
  }
}

function urlOf({ tls, raw }: VhostConfig, { address }: Listener): string {
  const scheme = raw?.when === "always" ? (tls ? "tls" : "tcp") : tls ? "https" : "http";
  return address.transport === "unix"
    ? `${scheme}+unix://${address.path}`
    : `${scheme}://${formatAddress(address)}`;
}
