import { rmSync } from "node:fs";
import { resolve } from "node:path";
import { type Address, UsageError, type Wsi } from "@netrole/core";
import { type BindOptions, Connection, type Loop } from "@netrole/core/internal";
import {
  bindSocket,
  closeDescriptor,
  demandPermission,
  listeningAddress,
  vacateSocketPath,
} from "@netrole/net/internal";
import { duplicateDescriptor, ffiObstacle } from "@netrole/sys/internal";
import type { Share } from "./protocol.ts";

interface Opened {
  readonly address: Address;
  readonly fd?: number;
  /** The file to remove with it. */
  readonly file?: string;
}

interface Held {
  readonly id: number;
  readonly key: string;
  readonly opened: Promise<Opened>;
  readonly holders: Set<object>;
}

/**
 * The listening sockets that the main thread keeps for its workers. Each stays open while any
 * worker holds it, so that a replacement needs no privilege and finds the queue as it was.
 */
export class SharedSockets {
  readonly #loop: Loop;
  readonly #shared: boolean;
  readonly #held = new Map<number, Held>();
  #lastId = 0;

  /** `shared` says whether more than one worker listens on each. */
  constructor(loop: Loop, shared: boolean) {
    this.#loop = loop;
    this.#shared = shared;
  }

  /** Where they listen, in the order that they were asked for. */
  readonly addresses: Address[] = [];

  /** A worker's second request for one address, as for port 0, gets a second socket. */
  async share(holder: object, where: Address | number, options: BindOptions): Promise<Share> {
    const key = JSON.stringify(where);
    // A descriptor is one socket, and would be closed once for each share.
    if (
      typeof where === "number" &&
      [...this.#held.values()].some((it) => it.key === key && it.holders.has(holder))
    ) {
      throw new UsageError("invalid_state", `Descriptor ${where} already has a listener.`);
    }
    const held = [...this.#held.values()].find((it) => it.key === key && !it.holders.has(holder)) ??
      { id: ++this.#lastId, key, opened: this.#open(where, options), holders: new Set() };
    this.#held.set(held.id, held);
    held.holders.add(holder);
    try {
      const { address, fd } = await held.opened;
      if (!held.holders.has(holder)) throw new UsageError("invalid_state", "The worker has ended.");
      if (!this.addresses.includes(address)) this.addresses.push(address);
      const reusePort = this.#shared || options.reusePort;
      return {
        id: held.id,
        address,
        reusePort,
        fd: fd === undefined ? fd : duplicateDescriptor(fd),
      };
    } catch (error) {
      await this.release(holder, held.id);
      throw error;
    }
  }

  /** Gives up one of a worker's shares, or all of them. */
  async release(holder: object, id?: number): Promise<void> {
    const unheld = [...this.#held.values()].filter((it) =>
      (id ?? it.id) === it.id && it.holders.delete(holder) && it.holders.size === 0
    );
    for (const held of unheld) this.#held.delete(held.id);
    await Promise.allSettled(unheld.map(async ({ opened }) => {
      const { address, fd, file } = await opened;
      if (this.addresses.includes(address)) {
        this.addresses.splice(this.addresses.indexOf(address), 1);
      }
      if (fd !== undefined) closeDescriptor(fd);
      // After privileges are dropped this may fail. The next start replaces the file.
      if (file) rmSync(file, { force: true });
    }));
  }

  async #open(where: Address | number, options: BindOptions): Promise<Opened> {
    const obstacle = ffiObstacle();
    if (obstacle) {
      if (typeof where !== "number" && where.transport === "tcp") {
        return this.#probe(where, options);
      }
      const what = typeof where === "number" ? "an inherited socket" : "a Unix socket";
      throw new UsageError("unsupported", `Workers cannot share ${what} here: ${obstacle}.`);
    }
    if (typeof where === "number") {
      const address = listeningAddress(where);
      if (!address) throw new Error("It is not a stream socket that listens.");
      return { address, fd: where };
    }
    demandPermission(where, options.name);
    const isFile = where.transport === "unix" && !where.path.startsWith("@");
    const file = isFile ? resolve(where.path) : undefined;
    if (isFile) await vacateSocketPath(this.#loop, where.path);
    const fd = bindSocket(where, options);
    return { address: listeningAddress(fd)!, fd, file };
  }

  /**
   * `node:net` can neither copy a descriptor nor hold a socket without accepting from it. So this
   * only finds the port and that it is free, and each worker binds it with `SO_REUSEPORT`.
   */
  async #probe(address: Address, options: BindOptions): Promise<Opened> {
    const loop = this.#loop;
    const role = { name: "probe", open: (wsi: Wsi) => wsi.close(), data: () => 0 };
    const binding = await loop.io.listen(
      address,
      options,
      (transport, handle) =>
        new Connection<unknown>(loop.clientSite, transport, handle, role, undefined),
    );
    binding.close();
    return { address: binding.address };
  }
}
