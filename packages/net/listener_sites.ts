import { type Service, UsageError } from "@netrole/core";
import { checkOptions, is, type Loop, LoopSite, type Rules, Vhost } from "@netrole/core/internal";
import { HostNames } from "./tls/host_names.ts";
import type { TlsServerOptions } from "./tls/options.ts";
import { type Destination, type Destinations, ServerTls } from "./tls/server.ts";

/** One of several sites on a port, which a TLS client picks by name. */
export interface SiteOptions {
  /** Its host names. `*.example.com` stands for any one label, and an exact name comes first. */
  names: readonly string[];
  /** A vhost to share. @default one of its own, destroyed when the listener closes */
  vhost?: Vhost;
  /** Its certificate, and all its other TLS settings. @default the listener's */
  tls?: TlsServerOptions;
  /** What it serves. @default the listener's */
  roles?: readonly Service[];
}

const SITE_RULES: Rules<SiteOptions> = {
  names: is.listOf(is.string),
  vhost: is.object,
  tls: is.object,
  roles: is.listOf(is.object),
};

/** The options of a listener that its sites are made from. */
interface Plan extends Omit<SiteOptions, "names"> {
  readonly sites?: readonly SiteOptions[];
  readonly allowPlain?: boolean;
  readonly sniffTimeout?: number;
}

/** What a role may ask about the other sites on its port. Get it from `site.shared`. */
export class Neighbours {
  /** Whether a host name leads to another site. It is not set where the port has only one. */
  owns: ((hostname: string) => boolean) | undefined;
}

/** A listener's own site and its named ones, with the vhosts and credentials made for them. */
export class ListenerSites implements Destinations {
  /** Every socket belongs to this one. A TLS session inside it belongs to the site that it named. */
  main!: Destination;
  readonly all: LoopSite[] = [];
  readonly allowPlain: boolean;
  /** Whether the port takes TLS. */
  readonly secure: boolean;
  readonly #loop: Loop;
  readonly #plan: Plan;
  readonly #named = new HostNames<Destination>();
  readonly #vhosts: Vhost[] = [];
  readonly #tls: ServerTls[] = [];
  #released = false;

  constructor(loop: Loop, plan: Plan) {
    this.#loop = loop;
    this.#plan = plan;
    this.allowPlain = plan.allowPlain ?? false;
    this.secure = plan.tls !== undefined || (plan.sites ?? []).length > 0;
  }

  /** Loads the certificates and binds the roles. If it throws, `release` is still owed. */
  build(): void {
    const { sites = [], roles = [], tls } = this.#plan;
    if (this.allowPlain && !this.secure) throw invalid('"allowPlain" only applies beside "tls".');
    const reachable = tls !== undefined || this.allowPlain || !this.secure;
    this.main = this.#add(this.#plan, reachable ? roles : undefined);
    for (const options of sites) {
      checkOptions("listen: sites", options, SITE_RULES);
      if (!options.names?.length) throw invalid('each of "sites" needs "names".');
      if (!options.tls && !tls) {
        throw invalid(`the site "${options.names[0]}" needs "tls", as TLS is what picks a site.`);
      }
      const destination = this.#add(options, options.roles ?? roles);
      for (const name of options.names) this.#named.add(name, destination);
    }
  }

  match(serverName: string | undefined): Destination {
    return (serverName === undefined ? undefined : this.#named.match(serverName)) ?? this.main;
  }

  replaceTls(options: TlsServerOptions, name: string | undefined): void {
    if (this.#released) throw new UsageError("invalid_state", "The listener is closed.");
    const tls = (name === undefined ? this.main : this.#named.get(name))?.tls;
    if (!tls || (name !== undefined && tls === this.main.tls)) {
      const owner = name === undefined ? "The listener has" : `No site named "${name}" has`;
      const message = `${owner} ${name === undefined ? "no " : ""}"tls" of its own to replace.`;
      throw new UsageError("invalid_argument", message);
    }
    tls.replace(options);
  }

  async release(): Promise<void> {
    this.#released = true;
    for (const tls of this.#tls.splice(0)) tls.credentials.free();
    for (const vhost of this.#vhosts.splice(0).reverse()) await vhost.destroy();
  }

  #add(options: Omit<SiteOptions, "names">, roles: readonly Service[] | undefined): Destination {
    const loop = this.#loop;
    if (options.vhost && options.vhost.context !== loop) {
      throw invalid('"vhost" belongs to another context.');
    }
    const tls = options.tls && new ServerTls(loop, options.tls);
    if (tls) this.#tls.push(tls);
    const site = new LoopSite(loop, options.vhost ?? new Vhost(loop));
    if (!options.vhost) this.#vhosts.push(site.vhost);
    this.all.push(site);
    if (this.#plan.sites?.length) {
      site.shared(Neighbours).owns = (hostname) => this.match(hostname).site !== site;
    }
    const acceptors = roles?.flatMap((role) => role.bind(site) ?? []) ?? [];
    if (roles && acceptors.length === 0) {
      throw invalid('nothing in "roles" takes connections. ws needs h1 or h2 beside it.');
    }
    const { sniffTimeout = 10_000 } = this.#plan;
    return { site, acceptors, sniffTimeout, tls: tls ?? this.main?.tls };
  }
}

function invalid(problem: string): UsageError {
  return new UsageError("invalid_option", `listen: ${problem}`);
}
