import { formatAddress } from "./address.ts";
import type { CloseReason } from "./close_reason.ts";
import type { Connection } from "./connection.ts";
import type { DrainOptions } from "./context.ts";
import type { Loop } from "./loop.ts";
import type { Site } from "./service.ts";
import { Sul } from "./sul.ts";
import type { Vhost } from "./vhost.ts";
import { onAbort } from "./wait.ts";

const CUT: CloseReason = {
  code: "shutdown",
  fault: "local",
  message: "The connection was still open when the time to shut down ran out.",
};

/** A site, with the calls that only listeners and the loop make. */
export class LoopSite implements Site {
  /** The context that it belongs to. */
  readonly loop: Loop;
  readonly vhost: Vhost;
  draining = false;
  retired = false;
  /** How many of its connections are sockets, and not streams inside one. */
  sockets = 0;
  readonly #connections = new Set<Connection>();
  readonly #shared = new Map<unknown, unknown>();
  #emptied: PromiseWithResolvers<void> | undefined;

  /** A site of `vhost`, with no connections yet. */
  constructor(loop: Loop, vhost: Vhost) {
    this.loop = loop;
    this.vhost = vhost;
  }

  shared<Instance>(Class: new () => Instance): Instance {
    if (!this.#shared.has(Class)) this.#shared.set(Class, new Class());
    return this.#shared.get(Class) as Instance;
  }

  /** Takes a connection or a stream in. */
  add(wsi: Connection): void {
    this.#connections.add(wsi);
    if (wsi.parent) return;
    this.sockets++;
    this.loop.countOpen();
  }

  /** Lets one go that has closed, and ends a drain if it was the last. */
  remove(wsi: Connection, reason: CloseReason): void {
    this.#connections.delete(wsi);
    if (this.#connections.size === 0) {
      this.#emptied?.resolve();
      this.#emptied = undefined;
    }
    if (wsi.parent) return;
    this.sockets--;
    this.loop.countClose(reason);
    if (this.loop.log.enabled("debug")) {
      const peer = wsi.remoteAddress ? formatAddress(wsi.remoteAddress) : "a peer";
      this.loop.log.debug(`${wsi.role.name} connection with ${peer} closed: ${reason.message}`);
    }
  }

  /** Resolves once the connections that it has now, at least one, and any later ones have closed. */
  get emptied(): Promise<void> {
    return (this.#emptied ??= Promise.withResolvers()).promise;
  }

  /** Resolves once its connections have ended by themselves. */
  async retire(): Promise<void> {
    this.retired = true;
    if (this.#connections.size > 0) await this.emptied;
  }

  /** Asks every role to finish, and cuts the connections that are left when time is up. */
  async drain({ timeout = 10_000, signal }: DrainOptions = {}): Promise<void> {
    if (!this.draining) this.#connections.forEach((wsi) => wsi.drain());
    this.draining = true;
    if (this.#connections.size === 0) return;
    const cut = (): void => this.#connections.forEach((wsi) => wsi.abort(CUT));
    const deadline = new Sul(this.loop.scheduler, cut);
    deadline.schedule(timeout * 1000);
    const forget = onAbort(signal, cut);
    await this.emptied;
    deadline.cancel();
    forget();
  }
}
