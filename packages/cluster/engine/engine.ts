import type { Dialect, Server } from "./address.ts";

/** One message of an engine. */
export interface Frame {
  readonly channel: string;
  readonly bytes: Uint8Array;
}

/** What a connection tells its link. */
export interface EngineEvents {
  /** A frame arrived. It need only last for the call. */
  frame(bytes: Uint8Array): void;
  /** The engine's access rules forbid one channel. The connection carries on. */
  refused(error: unknown, channel: string, isPublish: boolean): void;
  /** The connection is of no more use. */
  lost(error: unknown): void;
}

/** A connection to an engine. It neither queues nor reconnects: its link does both. */
export interface EngineConnection {
  /** The most bytes in a frame. */
  readonly maxPayload: number;
  /** Changes its subscriptions, and resolves once the engine has. With no change it is a ping. */
  update(added: readonly string[], removed: readonly string[]): Promise<unknown>;
  /** Publishes in order, and resolves once the engine has taken them all. */
  send(frames: readonly Frame[]): Promise<unknown>;
  /** Says whether it keeps the process alive, as it does at first. */
  setRef(ref: boolean): void;
  close(): void;
}

/** All that an adapter is. */
export interface Engine extends Dialect {
  /** Its name, for messages. */
  readonly name: string;
  connect(server: Server, events: EngineEvents, timeout: number): Promise<EngineConnection>;
}
