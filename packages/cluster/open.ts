import type { Backplane } from "./backplane.ts";
import { badUrl, schemeOf } from "./engine/address.ts";

/** The backplane that a URL names. Only its own client is loaded. */
export async function openBackplane(url: string | URL): Promise<Backplane> {
  const scheme = schemeOf(url);
  if (/^(nats|tls)$/.test(scheme)) return (await import("./nats.ts")).nats(url);
  if (/^(redis|valkey)s?$/.test(scheme)) return (await import("./valkey.ts")).valkey(url);
  throw badUrl("must start with nats://, tls://, redis://, rediss://, valkey:// or valkeys://");
}
