import type { DrainOptions } from "@netrole/core";
import type { Listener } from "@netrole/net";

/** A configuration that is being served. Disposing it closes it. */
export interface RunningServer extends AsyncDisposable {
  /** One for each socket, in the order of the vhosts. With several threads they retire together. */
  readonly listeners: readonly Pick<Listener, "address" | "port" | "retire">[];
  /** Where each of them listens, such as `https://[::]:443`. */
  readonly urls: readonly string[];
  /** Retires the listeners and stops renewing certificates. It resolves once nothing accepts. */
  stopAccepting(): Promise<void>;
  /** Where other threads serve: resolves if one has died, and cannot be replaced. */
  readonly weakened?: Promise<void>;
  /** Stops listening, lets connections finish, and then stops the plugins and closes the logs. */
  close(options?: DrainOptions): Promise<void>;
  /** Lets the server keep the process alive, as it does by default. */
  ref(): void;
  /** Lets the process exit while it listens. */
  unref(): void;
}
