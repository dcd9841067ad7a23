import { readMount } from "./mount.ts";
import { readProtocols } from "./protocols.ts";
import type { Section } from "./section.ts";
import { readClientTls, readServerTls } from "./tls.ts";
import type { ListenConfig, ProtocolConfig, VhostConfig } from "./types.ts";

/** One entry of `vhosts`. */
export function readVhost(vhost: Section, defaultAlpn: readonly string[]): VhostConfig {
  const name = vhost.text("name") ?? "default";
  const protocols = readProtocols(vhost);
  vhost.ignore("there is no QUIC", "quic-mtu", "quic-preferred-addresses");
  vhost.ignore(
    "there is no such feature here",
    "dht",
    "fo-listen-queue",
    "h2-half-closed-long-poll",
  );
  vhost.ignore('it belongs in "global"', "init-ssl");
  return vhost.finish("of a vhost", {
    name,
    listen: readListen(vhost),
    tls: readServerTls(vhost, defaultAlpn),
    clientTls: readClientTls(vhost),
    sts: vhost.switch("sts") ?? false,
    headers: vhost.headers(),
    accessLog: vhost.path("access-log"),
    // The first is how lwsws's manual spells it, and the second is what lwsws reads.
    keepAliveTimeout:
      vhost.duration("keeplive-timeout", "keepalive_timeout", "keepalive-timeout") ?? 60_000,
    notFoundDocument: vhost.text("error-document-404"),
    strictHostCheck: vhost.switch("strict-host-check") ?? false,
    requireSubprotocol: vhost.switch("disable-no-protocol-ws-upgrades") ?? false,
    raw: readRaw(vhost, protocols),
    mounts: vhost.each("mounts").map(readMount),
    protocols,
  });
}

function readListen(vhost: Section): ListenConfig {
  const name = vhost.text("interface");
  const [noIpv6, ipv6Only] = [vhost.switch("noipv6"), vhost.switch("ipv6only")];
  const owner = vhost.text("unix-socket-perms");
  if (vhost.switch("unix-socket")) {
    vhost.required("interface", '"unix-socket" needs a path');
    // lwsws once wanted a port here too, and made no use of it.
    vhost.integer("port", -1, 65535);
    const [user, group, extra] = owner?.split(":") ?? [];
    if (owner && (!user || !group || extra !== undefined)) {
      vhost.fail("unix-socket-perms", 'must be "user:group".');
    }
    const abstract = name!.startsWith("@");
    if (owner && abstract) {
      vhost.fail("unix-socket-perms", "cannot guard an abstract socket. Use a path.");
    }
    return { kind: "unix", path: abstract ? name! : vhost.path("interface")!, user, group };
  }
  if (owner) vhost.fail("unix-socket-perms", 'needs "unix-socket": "1".');
  if (name && /^@|\//.test(name)) {
    vhost.fail("interface", 'is a path, which needs "unix-socket": "1".');
  }
  if (noIpv6 && ipv6Only) {
    vhost.fail("ipv6only", 'and "noipv6" leave nothing to listen on. Remove one.');
  }
  const port = vhost.integerOf(vhost.required("port", "a vhost needs a port"), -1, 65535);
  if (port === -1) return { kind: "none" };
  const family = ipv6Only ? "ipv6" : noIpv6 || ipv6Only === false ? "ipv4" : "any";
  return { kind: "tcp", port, interface: name, family };
}

function readRaw(vhost: Section, protocols: readonly ProtocolConfig[]): VhostConfig["raw"] {
  const always = vhost.switch("apply-listen-accept", "onlyraw");
  if (!vhost.switch("fallback-listen-accept") && !always) {
    vhost.ignore(
      'it needs "apply-listen-accept" or "fallback-listen-accept"',
      "listen-accept-role",
      "listen-accept-protocol",
    );
    const marked = protocols.findLast((it) => it.raw);
    return marked && { when: "fallback", protocol: marked.name };
  }
  if (!["raw-skt", "raw-proxy"].includes(vhost.text("listen-accept-role") ?? "raw-skt")) {
    vhost.fail("listen-accept-role", 'must be "raw-skt" or "raw-proxy".');
  }
  const protocol = vhost.text("listen-accept-protocol") ??
    (protocols.findLast((it) => it.raw) ?? protocols.findLast((it) => it.default))?.name ??
    vhost.textOf(vhost.required("listen-accept-protocol", 'no protocol has "raw": "1"'));
  return { when: always ? "always" : "fallback", protocol };
}
