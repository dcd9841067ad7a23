import type { CloseReason, Service, Site, Wsi } from "@netrole/core";
import { Door } from "@netrole/net/internal";
import { ConnectionLimit } from "./address_limits.ts";

const CROWDED: CloseReason = {
  code: "too_many_connections",
  fault: "peer",
  message: 'Its address has as many connections as "ip-limit-wsi" allows.',
};

/**
 * Sees each socket before TLS or any role does. It holds them all until the server has given up its
 * privileges, and resets those whose address has too many.
 */
export class Entrance implements Service {
  readonly name = "entrance";
  readonly #limit: ConnectionLimit | undefined;
  #waiting: (() => void)[] | undefined = [];

  constructor(maxPerAddress: number | undefined) {
    this.#limit = maxPerAddress ? new ConnectionLimit(maxPerAddress) : undefined;
  }

  bind(site: Site): undefined {
    site.shared(Door).admit = (wsi: Wsi, enter: () => void): void => {
      if (this.#limit && !this.#limit.admits(wsi)) wsi.abort(CROWDED);
      else if (this.#waiting) this.#waiting.push(enter);
      else enter();
    };
  }

  open(): void {
    const waiting = this.#waiting ?? [];
    this.#waiting = undefined;
    for (const enter of waiting) enter();
  }
}
