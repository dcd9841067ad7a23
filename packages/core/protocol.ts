import type { Binary } from "./bytes.ts";
import { fanOut, Publication, type PublishOptions, type Subscriber } from "./publication.ts";
import type { Vhost } from "./vhost.ts";

/** The settings that a vhost gives to one protocol. */
export type ProtocolOptions = Readonly<Record<string, unknown>>;

/**
 * An application protocol: a named set of handlers that a role runs. Each role adds its own
 * handlers to this. `Shared` is the state that it keeps for each vhost that it serves on.
 */
export interface Protocol<Shared = unknown> {
  /** The name that peers ask for, and under which a vhost gives it options. */
  name?: string;
  /** Makes its state for a vhost. It runs once for each, before the first connection. */
  init?(vhost: Vhost, options: ProtocolOptions): Shared;
  /** Releases that state, after the vhost's last connection has closed. */
  destroy?(shared: Shared, vhost: Vhost): void | Promise<void>;
}

/** One protocol on one vhost. Get it from {@linkcode Vhost.bind}. */
export class BoundProtocol<Shared = unknown> {
  /** What the protocol's `init` returned. */
  readonly shared: Shared;
  /** Its open connections. The role that runs the protocol adds and removes them. */
  readonly connections: Set<Subscriber> = new Set();
  readonly #report: (error: unknown) => void;

  /** Each vhost makes its own. `report` hears of a connection that throws. */
  constructor(shared: Shared, report: (error: unknown) => void) {
    this.shared = shared;
    this.#report = report;
  }

  /** Sends to all of its connections, and returns how many took the message. */
  broadcast(data: string | Binary, options?: PublishOptions): number {
    const publication = new Publication("", data, options?.compress);
    return fanOut(publication, this.connections, options?.except, this.#report);
  }
}
