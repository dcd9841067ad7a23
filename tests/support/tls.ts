import { engines } from "../../packages/net/tls/credentials.ts";
import { libsslEngine } from "../../packages/net/tls/libssl_engine.ts";
import { Authority } from "./certificates.ts";
import { REAL_DRIVERS, testOn } from "./drivers.ts";
import { needs } from "./needs.ts";
import { Peer } from "./peer.ts";

export const authority = new Authority();
export const identity = authority.issue();
export const ca = authority.cert;

/** Why OpenSSL 3 cannot be used here, or nothing. */
export function needsLibssl() {
  try {
    return needs.linux() ?? Deno.dlopen("libssl.so.3", {}).close();
  } catch {
    return "OpenSSL 3 is not installed";
  }
}

/** Runs `fn` as `testOn` does, with each engine: in memory, and on its own driver. */
export function testEngines(name, fn, drivers = ["memory", ...REAL_DRIVERS]) {
  const on = (own) => drivers.filter((driver) => driver === "memory" || driver === own);
  testOn(on("portable"), `${name} [node:tls]`, (setup) => fn({ ...setup, engine: "node" }));
  testLibssl(name, fn, on("linux"));
}

export function testLibssl(name, fn, drivers = ["memory", "linux"]) {
  testOn(drivers, `${name} [libssl]`, (setup) => {
    if (setup.network) engines.set(setup.context, libsslEngine);
    return fn({ ...setup, engine: "libssl" });
  }, [needsLibssl()]);
}

/** Both ends of a TLS connection. */
export async function securePair(context, serverTls = {}, clientTls = {}) {
  const host = await Peer.listen({ context, tls: { ...identity, ...serverTls } });
  const client = await Peer.dial({ context, port: host.port, tls: { ca, ...clientTls } });
  return { ...host, client, server: await host.accept() };
}
