/**
 * What is used of iovalkey. Its own declarations bring in `@types/node`, whose `Event` clashes with
 * Deno's in every program that is checked along with them.
 */

export class Valkey {
  constructor(options: {
    host: string;
    port: number;
    username?: string;
    password?: string;
    tls?: object;
    connectTimeout: number;
    disconnectTimeout: number;
    lazyConnect: boolean;
    retryStrategy(): null;
    enableOfflineQueue: boolean;
    enableReadyCheck: boolean;
  });
  readonly stream: { ref(): void; unref(): void };
  connect(): Promise<void>;
  disconnect(): void;
  on(event: "error" | "end", listener: (error?: Error) => void): this;
  on(event: "messageBuffer", listener: (channel: Uint8Array, bytes: Uint8Array) => void): this;
  on(
    event: "pmessageBuffer",
    listener: (glob: string, channel: Uint8Array, bytes: Uint8Array) => void,
  ): this;
  ping(): Promise<unknown>;
  subscribe(...channels: string[]): Promise<unknown>;
  unsubscribe(...channels: string[]): Promise<unknown>;
  psubscribe(...globs: string[]): Promise<unknown>;
  punsubscribe(...globs: string[]): Promise<unknown>;
  pipeline(): {
    publish(channel: string, bytes: Uint8Array): unknown;
    exec(): Promise<[Error | null, unknown][] | null>;
  };
}
