import type { Address } from "./address.ts";
import type { Connection } from "./connection.ts";
import type { Transport } from "./driver.ts";
import type { TlsInfo } from "./tls_info.ts";

/**
 * The transport of a closed connection. It remembers who the peer was and does nothing else, so no
 * late call can reach a descriptor that now belongs to someone else.
 */
export class Released implements Transport {
  readonly parent: Connection | undefined;
  readonly depth: number;
  readonly tls: TlsInfo | undefined;
  readonly #remote: Address | undefined;

  constructor({ parent, depth, tls }: Transport, remote: Address | undefined) {
    this.parent = parent;
    this.depth = depth;
    this.tls = tls;
    this.#remote = remote;
  }

  address(_wsi: Connection, end: "local" | "remote"): Address | undefined {
    return end === "remote" ? this.#remote : undefined;
  }

  write(): number {
    return 0;
  }

  setReading(): void {}
  setRef(): void {}
  shutdown(): void {}
  close(): void {}
}
