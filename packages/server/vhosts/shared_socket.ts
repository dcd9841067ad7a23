import type { Service } from "@netrole/core";
import { h1 } from "@netrole/h1";
import { h2 } from "@netrole/h2";
import type { FetchHandler } from "@netrole/http";
import { exchangeOf, Refusals } from "@netrole/http/internal";
import type { Listener, ListenOptions, TlsServerOptions } from "@netrole/net";
import { HostNames, normalizeHostName } from "@netrole/net/internal";
import type { Assembly } from "./assembly.ts";
import type { OpenVhost } from "./open_vhost.ts";

/** The vhosts on one socket. TLS picks among them by server name, and plain HTTP by `Host`. */
export class SharedSocket {
  /** It takes the clients that name no other, and all that are neither HTTP nor TLS. */
  readonly first: OpenVhost;
  /** What to serve on the socket. */
  readonly options: ListenOptions;
  readonly #byHost = new HostNames<OpenVhost>();
  readonly #names = new Map<OpenVhost, string[]>();
  readonly #timeout: number;
  readonly #shared: boolean;

  constructor(assembly: Assembly, vhosts: readonly OpenVhost[]) {
    const [first, ...others] = vhosts;
    this.first = first;
    this.#timeout = assembly.config.timeout;
    this.#shared = others.length > 0;
    for (const it of vhosts) this.#claim(it, it.settings.name);
    // As in lwsws, example.com also takes www.example.com, unless another vhost has that name.
    for (const it of this.#names.keys()) this.#claim(it, `*.${it.settings.name}`);
    for (const it of others) this.#warnOfLosses(assembly, it);

    const { vhost, tls } = first;
    this.options = { vhost, roles: this.#roles(first), sniffTimeout: this.#timeout };
    if (!tls) return;
    const sites = [...this.#names].filter(([it]) => it !== first || this.#isShadowed(first))
      .map(([it, names]) => {
        return {
          names,
          vhost: it.vhost,
          tls: it === first ? undefined : it.tls,
          roles: this.#roles(it),
        };
      });
    const allowPlain = vhosts.some(({ settings }) => settings.tls!.allowNonTls);
    Object.assign(this.options, { tls, sites, allowPlain });
  }

  /** Gives a vhost a new certificate, if it is on this socket. */
  replaceTls(listener: Listener, vhost: OpenVhost, tls: TlsServerOptions): void {
    if (vhost === this.first) listener.replaceTls(tls);
    else if (this.#names.has(vhost)) listener.replaceTls(tls, this.#names.get(vhost)![0]);
  }

  #claim(vhost: OpenVhost, name: string): void {
    const twice = name.startsWith("*.*.");
    if (twice || !normalizeHostName(name.replace(/^\*\./, "")) || this.#byHost.get(name)) return;
    this.#byHost.add(name, vhost);
    this.#names.set(vhost, [...this.#names.get(vhost) ?? [], name]);
  }

  /** Whether another's wildcard would take the first vhost's name, were that not a site too. */
  #isShadowed(first: OpenVhost): boolean {
    return (this.#byHost.get(first.settings.name.replace(/^[^.]+/, "*")) ?? first) !== first;
  }

  #warnOfLosses(assembly: Assembly, { settings }: OpenVhost): void {
    const first = this.first.settings;
    const warn = (text: string): void =>
      assembly.warn(settings, `The vhost "${settings.name}" ${text}`);
    if (!normalizeHostName(settings.name.replace(/^\*\./, ""))) {
      warn("is never reached: it shares a socket, and its name is not a host name.");
    }
    if (settings.raw && (!settings.tls || settings.tls.allowNonTls)) {
      warn(`gets no raw connections without TLS: they name no host, so "${first.name}" has them.`);
    }
    if (settings.tls) return;
    if (first.raw?.when === "always") {
      warn(`is never reached: "${first.name}" takes every connection as raw.`);
    }
    if (settings.keepAliveTimeout !== first.keepAliveTimeout && settings.keepAliveTimeout > 0) {
      warn(`has the "keepalive-timeout" of "${first.name}", as they share connections.`);
    }
  }

  #roles(owner: OpenVhost): Service[] {
    const { tls, keepAliveTimeout } = owner.settings;
    const raw = owner.raw ? [tls && !tls.allowNonTls ? secureOnly(owner.raw) : owner.raw] : [];
    if (owner.settings.raw?.when === "always") return raw;
    const options = {
      fetch: this.#router(owner),
      headerTimeout: this.#timeout,
      idleTimeout: keepAliveTimeout || this.#timeout,
    };
    const { alpn = ["h2", "http/1.1"] } = tls ?? {};
    const http = alpn.map((name) => name === "h2" ? h2(options) : h1(options));
    if (!alpn.includes("http/1.1")) http.push(unadvertised(h1(options)));
    return [...http, ...raw, this.#refusals(owner)];
  }

  #named(authority: string | undefined): OpenVhost | undefined {
    if (!this.#shared || !authority) return undefined;
    return this.#byHost.match(authority.replace(/:\d*$/, ""));
  }

  #refusals(owner: OpenVhost): Service {
    return {
      name: "refusals",
      bind: (site): undefined => {
        site.shared(Refusals).hear = (refusal) => {
          const named = refusal.wsi.tls ? owner : this.#named(refusal.exchange?.head.authority);
          return (named ?? owner).refused(refusal);
        };
      },
    };
  }

  #router(owner: OpenVhost): FetchHandler {
    return (request, info) => {
      const exchange = exchangeOf(request)!;
      const target = this.#named(exchange.head.authority) ?? owner;
      // Its handshake passed the checks of `owner`, such as for a client certificate, and no other's.
      if (target !== owner && exchange.tls) return owner.misdirected(request, info);
      exchange.vhost = target.vhost;
      if (target.settings.keepAliveTimeout === 0 && "keepAlive" in exchange) {
        exchange.keepAlive = false;
      }
      return target.fetch(request, info);
    };
  }
}

/** The service, for clients that come to it without ALPN. */
function unadvertised(service: Service): Service {
  return { name: service.name, bind: (site) => ({ ...service.bind(site)!, alpn: undefined }) };
}

/** The service, closed to the plain connections that another vhost lets onto the socket. */
function secureOnly(service: Service): Service {
  return {
    name: service.name,
    bind(site) {
      const acceptor = service.bind(site);
      return acceptor && {
        alpn: acceptor.alpn,
        sniff: acceptor.sniff?.bind(acceptor),
        accept: (wsi) => wsi.tls ? acceptor.accept(wsi) : wsi.close(),
      };
    },
  };
}
