import { isIP } from "node:net";
import { ConnectionError, Sul } from "@netrole/core";
import { type Loop, messageOf, onAbort } from "@netrole/core/internal";
import type { Resolver } from "./resolver.ts";

/** RFC 8305 §3: microseconds that IPv4 addresses wait for the IPv6 ones. */
const RESOLUTION_DELAY = 50_000;

/** One name to find. */
export interface Search {
  readonly loop: Loop;
  readonly resolver: Resolver;
  readonly name: string;
  readonly families: readonly (4 | 6)[];
  /** Aborts when no more addresses are wanted. */
  readonly signal: AbortSignal;
  /** Takes addresses as they come. `complete` says that no more will. */
  found(addresses: string[], complete: boolean): void;
}

/** Asks for both families at once, so that a slow answer holds nothing up. Rejects if it finds none. */
export async function lookUpFamilies(search: Search): Promise<void> {
  const { loop, resolver, name, families, signal, found } = search;
  const held: string[] = [];
  let waiting = families.length;
  const handOver = (): void => {
    if (waiting > 0) found(held.splice(0), false);
  };
  const release = new Sul(loop.scheduler, handOver);
  const forget = onAbort(signal, () => release.cancel());
  let total = 0;
  let cause: unknown;
  await Promise.all(families.map(async (family) => {
    try {
      const addresses = await resolver.lookup(name, { family, signal });
      const bad = addresses.find((address) => !isIP(address));
      if (bad !== undefined) throw new Error(`the resolver gave "${bad}", which is no IP address`);
      for (const address of addresses) held.push(address);
      total += addresses.length;
    } catch (error) {
      cause ??= error;
    }
    if (--waiting === 0 || held.length === 0 || signal.aborted) return;
    // IPv6 waits only for the end of the turn, so that two answers from a cache are ordered as one.
    if (family === 6) loop.defer(handOver);
    else release.schedule(RESOLUTION_DELAY);
  }));
  release.cancel();
  forget();
  if (total > 0) return found(held, true);
  const why = cause === undefined ? "it has no address" : messageOf(cause);
  const message = `Cannot find the host ${JSON.stringify(name)}: ${why}`;
  throw new ConnectionError({ code: "dns_failed", fault: "network", message, cause });
}
