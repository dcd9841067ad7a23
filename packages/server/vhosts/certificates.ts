import { accessSync, constants, existsSync, readFileSync } from "node:fs";
import { isIP } from "node:net";
import { dirname, resolve } from "node:path";
import type { AcmeCertificate, AcmeOptions } from "@netrole/acme";
import { Loop } from "@netrole/core/internal";
import type { TlsServerOptions } from "@netrole/net";
import { ServerTls } from "@netrole/net/internal";
import type { ProtocolConfig, VhostConfig } from "../config/types.ts";
import { hasIpv6 } from "../endpoints.ts";
import type { Assembly } from "./assembly.ts";
import { clientTls, type Pair, serverTls } from "./tls_options.ts";

/** The entry of `ws-protocols` that asks for a certificate. */
export const ACME_PROTOCOL = "lws-acme-client";

/** A certificate that an authority issues, for each vhost whose `host-ssl-cert` is `path`. */
export interface Renewal {
  readonly entry: ProtocolConfig;
  readonly path: string;
  /** It is absent where the configuration is only checked. */
  readonly certificate?: AcmeCertificate;
}

/** Opens the certificate of each vhost that has {@linkcode ACME_PROTOCOL}. Nothing is sent yet. */
export async function openRenewals(assembly: Assembly): Promise<Renewal[]> {
  const renewals: Renewal[] = [];
  for (const vhost of assembly.config.vhosts) {
    const entry = vhost.protocols.find(({ name }) => name === ACME_PROTOCOL);
    if (!entry) continue;
    const renewal = await openRenewal(assembly, vhost, entry).catch((it) =>
      assembly.blame(entry, it)
    );
    if (renewals.some(({ path }) => path === renewal.path)) {
      assembly.fail(entry, 'Another vhost renews this "cert-path". Keep one of the two entries.');
    }
    renewals.push(renewal);
  }
  return renewals;
}

async function openRenewal(
  assembly: Assembly,
  vhost: VhostConfig,
  entry: ProtocolConfig,
): Promise<Renewal> {
  const { config, context } = assembly;
  // Loaded only here, as its dependencies are large and read the environment.
  const { fromPluginOptions, openCertificate } = await import("@netrole/acme");
  const { options, warnings } = fromPluginOptions(entry.options);
  for (const text of warnings) assembly.warn(entry, text);
  const [accountKeyPath, certPath, keyPath] = [
    options.accountKeyPath,
    options.certPath,
    options.keyPath,
  ]
    .map((path) => resolve(config.directory, path));
  if (!config.vhosts.some(({ tls }) => tls?.cert === certPath && tls.key === keyPath)) {
    assembly.fail(
      entry,
      '"cert-path" and "key-path" must be a vhost\'s "host-ssl-cert" and "host-ssl-key".',
    );
  }
  const challenge = challengeListener(assembly, vhost, entry);
  if (assembly.dry) return { entry, path: certPath };
  const certificate = await openCertificate({
    ...options,
    agreeToTerms: true,
    accountKeyPath,
    certPath,
    keyPath,
    ca: clientTls(vhost.clientTls).ca,
    challenge,
    context,
  });
  assembly.defer(() => certificate.close());
  return { entry, path: certPath, certificate };
}

/** Renews from now on, and has `install` give each new pair to each vhost that uses it. */
export function startRenewal(
  assembly: Assembly,
  { entry, path, certificate }: Renewal,
  install: (vhost: VhostConfig, pair: Pair) => unknown,
): void {
  try {
    accessSync(dirname(path), constants.W_OK);
  } catch {
    assembly.warn(
      entry,
      `The serving user cannot write to ${dirname(path)}, so no certificate can be saved.`,
    );
  }
  const vhosts = assembly.config.vhosts.filter(({ tls }) => tls?.cert === path);
  // The authority sends the whole chain, and the other settings were read while that was allowed.
  certificate!.start((pair) => Promise.all(vhosts.map((vhost) => install(vhost, pair))));
}

/** For a server that has stopped accepting: challenges go to its successor, so it could only fail. */
export async function stopRenewals(renewals: readonly Renewal[]): Promise<void> {
  await Promise.all(renewals.map(({ certificate }) => certificate?.close()));
}

/** Every vhost answers challenges. With none on port 80, that is opened meanwhile, as in lwsws. */
function challengeListener(
  assembly: Assembly,
  { listen }: VhostConfig,
  entry: ProtocolConfig,
): AcmeOptions["challenge"] {
  const { vhosts, user } = assembly.config;
  if (vhosts.some(({ listen }) => listen.kind === "tcp" && listen.port === 80)) return;
  if (user !== undefined) {
    assembly.warn(
      entry,
      `No vhost has port 80, and the user ${user} may not be able to open it for a challenge. Add one.`,
    );
  }
  if (listen.kind !== "tcp") return;
  const { interface: name, family } = listen;
  if (name !== undefined) {
    return isIP(name) ? { host: name, port: 80 } : { interface: name, port: 80 };
  }
  return { host: family !== "ipv4" && hasIpv6() ? "::" : "0.0.0.0", port: 80 };
}

/** The TLS that a vhost starts with, checked by the engine that will serve it. */
export async function openTls(
  assembly: Assembly,
  vhost: VhostConfig,
  renewals: readonly Renewal[],
): Promise<TlsServerOptions | undefined> {
  const { tls } = vhost;
  if (!tls || assembly.main) return assembly.main?.tls.get(vhost);
  const renewal = renewals.find(({ path }) => path === tls.cert);
  const { config, context } = assembly;
  let pair: Pair | undefined = renewal?.certificate?.tls;
  if (!pair && tls.ignoreMissingCertificate && ![tls.cert, tls.key].every((it) => existsSync(it))) {
    if (!renewal) {
      assembly.warn(
        vhost,
        `The vhost "${vhost.name}" has no certificate yet, so it shows one that nobody trusts.`,
      );
    }
    pair = await (await import("@netrole/acme/internal")).createPlaceholder(context.date());
  }
  return assembly.at(vhost, () => {
    pair ??= { cert: readFileSync(tls.cert), key: readFileSync(tls.key) };
    const options = serverTls(tls, pair, config.timeout);
    new ServerTls(Loop.of(context), options).credentials.free();
    return options;
  });
}
