import { type CloseReason, ConnectionError, type Wsi } from "@netrole/core";
import { copyBytes, sleep } from "@netrole/core/internal";
import { ADDRESSES, dump, LINKS, NEIGHBOURS, ROUTES } from "./dump.ts";
import { NetlinkError } from "./errors.ts";
import { type Message, Type } from "./message.ts";
import { Requests } from "./requests.ts";
import type { OpenSocket, Receiver } from "./role.ts";
import type { Snapshot, Tables } from "./tables.ts";

/** RTNLGRP_ LINK, NEIGH, IPV4_IFADDR, IPV4_ROUTE, IPV6_IFADDR, IPV6_ROUTE and NEXTHOP. */
const GROUPS = [1, 3, 5, 7, 9, 11, 32].reduce((mask, group) => mask + 2 ** (group - 1), 0);
/** The most events held while a dump runs. More than that is one more overrun. */
const MAX_HELD = 65_536;
/** Milliseconds to leave tables that change too fast to be dumped. */
const REST = 100;

/** Keeps {@linkcode Tables} equal to the kernel's: by events, and by dumps where they fall short. */
export class Follower implements Receiver {
  /** How many times events were lost. */
  overruns = 0;
  /** Resolves once it has stopped, with the error that stopped it if one did. */
  readonly stopped: Promise<Error | undefined>;
  /** Resolves once the tables are first filled, or it has stopped. */
  readonly filled: Promise<void>;
  readonly events: Wsi<Receiver>;
  readonly #requests: Requests;
  readonly #tables: Tables;
  readonly #stop = new AbortController();
  readonly #gone = Promise.withResolvers<Error | undefined>();
  readonly #filled = Promise.withResolvers<void>();
  #failure: Error | undefined;
  /** The events since the running dump began. They are applied on top of it. */
  #held: Message[] | undefined;
  #stale = false;

  constructor(open: OpenSocket, timeout: number, tables: Tables) {
    this.#tables = tables;
    this.stopped = this.#gone.promise;
    this.filled = this.#filled.promise;
    // Events come on a socket of their own, so that an overrun never takes a part of a dump.
    this.#requests = new Requests(open, timeout);
    this.#requests.wsi.unref();
    try {
      this.events = open(this, GROUPS);
    } catch (error) {
      this.#requests.drain();
      throw error;
    }
    this.#refresh();
  }

  receive(message: Message): void {
    if (message.type === Type.OVERRUN || this.#held?.length === MAX_HELD) {
      this.overruns++;
      // What came before the gap could bring back an entry whose removal was lost in it.
      if (this.#held) this.#held = [];
      this.#refresh();
    } else if (this.#held) {
      this.#held.push({ ...message, body: copyBytes(message.body) });
    } else if (!this.#tables.apply(message)) {
      this.#refresh();
    }
  }

  drain(): void {
    this.#stop.abort();
    this.events.close();
  }

  closed(reason: CloseReason): void {
    const meant = this.#stop.signal.aborted || this.events.context.signal.aborted;
    if (!meant) this.#failure = new ConnectionError(reason);
    this.#stop.abort();
    this.#requests.close({ signal: this.#stop.signal }).then(() => {
      this.#gone.resolve(this.#failure);
      this.#filled.resolve();
    });
  }

  #refresh(): void {
    this.#stale = true;
    if (this.#held) return;
    this.#catchUp().catch((error) => {
      if (this.#stop.signal.aborted) return;
      this.#failure = error;
      this.drain();
    });
  }

  async #catchUp(): Promise<void> {
    while (this.#stale) {
      this.#stale = false;
      this.#held = [];
      this.#tables.load(await this.#snapshot());
      for (const message of this.#held) if (!this.#tables.apply(message)) this.#stale = true;
      this.#held = undefined;
      this.#filled.resolve();
    }
  }

  async #snapshot(): Promise<Snapshot> {
    const requests = this.#requests;
    const { signal } = this.#stop;
    while (true) {
      try {
        // The kernel tells of a change before it flushes the routes that go with it, and dumps
        // routes without its lock. Links it dumps with the lock, so asking for them first waits.
        const links = await dump(requests, LINKS, [], signal);
        const addresses = await dump(requests, ADDRESSES, links, signal);
        const routes = await dump(requests, ROUTES, links, signal);
        const neighbours = await dump(requests, NEIGHBOURS, links, signal);
        return { links, addresses, routes, neighbours };
      } catch (error) {
        if (!(error instanceof NetlinkError && error.code === "interrupted")) throw error;
        await sleep(this.events.context, REST, signal);
      }
    }
  }
}
