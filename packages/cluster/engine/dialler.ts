import type { Context } from "@netrole/core";
import { abortable, withDeadline } from "@netrole/core/internal";
import { BackplaneError } from "../backplane.ts";
import { explain, type Server } from "./address.ts";
import type { Engine, EngineConnection, EngineEvents } from "./engine.ts";

/** What hears from a connection once it is up. */
export interface Listener extends Omit<EngineEvents, "lost"> {
  lost(connection: EngineConnection, error: unknown): void;
}

/** Finds a server that answers. It starts anywhere in the list, so that nodes spread out. */
export class Dialler {
  readonly #context: Context;
  readonly #engine: Engine;
  readonly #servers: readonly Server[];
  readonly #timeout: number;
  #index: number;

  constructor(context: Context, engine: Engine, servers: readonly Server[], timeout: number) {
    this.#context = context;
    this.#engine = engine;
    this.#servers = servers;
    this.#timeout = timeout;
    this.#index = Math.floor(Math.random() * servers.length);
  }

  /** The server that was tried last, for messages. */
  get label(): string {
    return `${this.#engine.name} at ${this.#servers[this.#index].label}`;
  }

  /** What that server's error says, less any secret. */
  explain(error: unknown): string {
    return explain(error, this.#servers[this.#index]);
  }

  /** Tries each server once. */
  async dial(listener: Listener, signal: AbortSignal | undefined): Promise<EngineConnection> {
    const faults: string[] = [];
    const timeout = this.#timeout;
    const expired = (): Error => new Error(`no answer in ${timeout} ms`);
    while (faults.length < this.#servers.length) {
      this.#index = (this.#index + 1) % this.#servers.length;
      try {
        const attempt = (signal: AbortSignal) => this.#connect(listener, signal);
        return await withDeadline(this.#context, { timeout, signal, expired }, attempt);
      } catch (error) {
        signal?.throwIfAborted();
        faults.push(`${this.label} (${this.explain(error)})`);
      }
    }
    throw new BackplaneError("unreachable", `Cannot connect to ${faults.sort().join(" or ")}.`);
  }

  async #connect(listener: Listener, signal: AbortSignal): Promise<EngineConnection> {
    const connecting = this.#engine.connect(this.#servers[this.#index], {
      ...listener,
      lost: (error) => void connecting.then((it) => listener.lost(it, error), () => {}),
    }, this.#timeout);
    try {
      return await abortable(connecting, signal);
    } catch (error) {
      // Neither client can be told to give up, so one that gets through late is closed then.
      connecting.then((late) => late.close(), () => {});
      throw error;
    }
  }
}
