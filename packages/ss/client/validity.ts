import { type CloseReason, type Context, Sul } from "@netrole/core";
import type { StreamType } from "../policy/model.ts";

/** A connection that can be asked whether its peer is still there. */
export interface Probed {
  /** Whether this end has stopped reading, so that the peer's silence proves nothing. */
  deaf(): boolean;
  ping(): void;
  hangUp(reason: CloseReason): void;
}

/** Pings `svalidping` seconds after the last answer, and hangs up at `svalidhup` without one. */
export class Validity {
  /** Set this when anything arrives: it spares a slow peer that is plainly there. */
  heard = false;
  readonly #peer: Probed;
  readonly #sul: Sul;
  readonly #ping: number;
  readonly #hangUp: number;
  #pinged = false;

  private constructor(context: Context, type: StreamType, peer: Probed) {
    const { svalidping, svalidhup } = type.retryScheme!;
    this.#peer = peer;
    this.#ping = svalidping || Infinity;
    this.#hangUp = svalidhup || Infinity;
    const options = { wake: type.swake_validity, ref: false };
    this.#sul = new Sul(context.scheduler, () => this.#check(), options);
    this.confirm();
  }

  /** Starts watching, if the type's retry scheme asks for it. */
  static for(context: Context, type: StreamType, peer: Probed): Validity | undefined {
    const scheme = type.retryScheme;
    return scheme?.svalidping || scheme?.svalidhup ? new Validity(context, type, peer) : undefined;
  }

  /** The peer has answered. */
  confirm(): void {
    this.heard = this.#pinged = false;
    this.#sul.schedule(Math.min(this.#ping, this.#hangUp) * 1e6);
  }

  stop(): void {
    this.#sul.cancel();
  }

  #check(): void {
    if (!this.#pinged && this.#ping < this.#hangUp) {
      this.heard = false;
      this.#pinged = this.#hangUp < Infinity;
      this.#sul.schedule((this.#pinged ? this.#hangUp - this.#ping : this.#ping) * 1e6);
      this.#peer.ping();
    } else if (this.heard || this.#peer.deaf()) this.confirm();
    else {
      const message =
        `The peer gave no sign of life in ${this.#hangUp} s. "svalidhup" sets the limit.`;
      this.#peer.hangUp({ code: "timeout", fault: "peer", message });
    }
  }
}
