import type { Address, DrainOptions } from "@netrole/core";

/** The workers that run one server module. Disposing closes them. */
export interface Workers extends AsyncDisposable {
  /** How many there should be. The metric `workers` says how many there are. */
  readonly count: number;
  /** Where they listen, in the order that the module listened. */
  readonly addresses: readonly Address[];
  /** The first TCP port among those, or 0. */
  readonly port: number;
  /** Resolves once all have ended. It rejects if none is left and no other can be started. */
  readonly finished: Promise<void>;
  /** The counters of all the workers, added up. */
  metrics(): Promise<Record<string, number>>;
  /** Puts `question` to each worker's `answer`, and gives the answers that come within a second. */
  ask(question: unknown): Promise<unknown[]>;
  /**
   * Stops listening and closes no connection, for when another process takes over the sockets. It
   * resolves once they have stopped accepting. Each then ends after its last connection.
   */
  retire(): Promise<void>;
  /** Stops listening, lets connections finish, and cuts those that are left when time is up. */
  close(options?: DrainOptions): Promise<void>;
  /** Lets the workers keep the process alive, as they do by default. */
  ref(): void;
  /** Lets the process exit while they serve. */
  unref(): void;
}
