/** What the main thread and a worker can ask of each other. */

import type { Address, LogLevel } from "@netrole/core";
import type { BindOptions } from "@netrole/core/internal";
import type { DriverName } from "@netrole/net";
import type { LedgerMemory } from "@netrole/net/internal";
import type { PackedError } from "./calls.ts";
import type { Line, Station } from "./exchange.ts";

/** What makes a loaded worker one of the serving ones. */
export interface Assignment {
  readonly index: number;
  readonly count: number;
  readonly group: string;
  readonly data: unknown;
  readonly driver: DriverName;
  readonly logLevel: LogLevel | "silent";
  readonly maxQueuedBytes: number;
  readonly station: Station;
  readonly ledger: LedgerMemory | undefined;
}

/** A worker's share of a listening socket. */
export interface Share {
  readonly id: number;
  readonly address: Address;
  /** Its own copy of the descriptor. Without one, it binds `address` itself. */
  readonly fd: number | undefined;
  readonly reusePort: boolean;
}

/** What a worker does for the main thread. */
export interface WorkerCalls {
  load(module: string): Promise<void>;
  /** From now on it keeps its thread when it dies, and says `fell`. */
  persist(): void;
  /** Dies in that way. */
  fall(cause: string): void;
  ping(): void;
  prepare(assignment: Assignment): Promise<void>;
  start(): Promise<void>;
  connect(line: Line): void;
  disconnect(index: number): void;
  metrics(): Record<string, number>;
  answer(question: unknown): unknown;
  /** Stops accepting, and ends once the connections have. */
  retire(): void;
  /** Drains, and ends. */
  close(): void;
  /** Cuts the connections that are left. */
  cut(): void;
}

/** What the main thread does for a worker. */
export interface MainCalls {
  share(where: Address | number, options: BindOptions): Promise<Share>;
  release(id: number): void;
  /** The worker has died and closed all that it had, but its thread can be prepared again. */
  fell(cause: string): void;
  log(level: LogLevel, message: string, error: PackedError | undefined): void;
  report(error: PackedError, source: string): void;
  metrics(): Promise<Record<string, number>>;
  answer(question: unknown): unknown;
}
