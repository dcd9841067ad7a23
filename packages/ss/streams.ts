import type { Binary, Context, DrainOptions } from "@netrole/core";
import type { StreamTypes } from "./policy/model.ts";
import type { MetadataInit, Stream, StreamOptions } from "./stream.ts";

/** One exchange. */
export interface RequestOptions<Name extends string = string> {
  /** The stream's metadata. */
  metadata?: MetadataInit<Name>;
  /** The message to send. With a list, one message for each stream type of a rideshare. */
  body?: string | Binary | URLSearchParams | readonly (string | Binary)[];
  /** Gives up when it aborts. */
  signal?: AbortSignal;
  /** Milliseconds for the whole exchange, with its retries. @default the policy's `timeout_ms` */
  timeout?: number;
  /** The most bytes in the reply. @default 16 MiB */
  maxMessageSize?: number;
}

/** What came back from one exchange. */
export interface Reply<Name extends string = string> {
  /** The payloads, joined. */
  readonly bytes: Uint8Array;
  /** The stream's metadata at the end. */
  readonly metadata: { readonly [Key in Name]?: string };
  /** The bytes as UTF-8. */
  text(): string;
  /** The bytes as JSON. */
  json(): unknown;
}

/**
 * Where streams come from: a policy in this process, or a proxy that holds one. Code that is
 * written against this runs unchanged on both. Disposing it closes its streams.
 */
export interface Streams<Types extends StreamTypes = StreamTypes> extends AsyncDisposable {
  /** The context that its streams run on. */
  readonly context: Context;
  /** Makes a stream. It connects when it is asked to, is sent to or read from, or is nailed up. */
  create<Type extends keyof Types & string, Data = undefined>(
    type: Type,
    options?: StreamOptions<Types[Type], Data>,
  ): Stream<Types[Type], Data>;
  /** Makes a stream of system messages, which every policy has. */
  create<Data = undefined>(
    type: "_lws_smd",
    options?: StreamOptions<never, Data>,
  ): Stream<never, Data>;
  /**
   * Makes a stream for one exchange. It resolves once a transaction is acknowledged or, where the
   * peer sends when it likes, with its first message. It rejects with a `StreamError`.
   */
  request<Type extends keyof Types & string>(
    type: Type,
    options?: RequestOptions<Types[Type]>,
  ): Promise<Reply<Types[Type]>>;
  /** Closes its streams, giving each `timeout` ms (10000) to send what waits. */
  close(options?: DrainOptions): Promise<void>;
  /** Calls `ref` on its streams, and undoes `unref` for those to come. */
  ref(): void;
  /** Calls `unref` on its streams, now and as they are made. */
  unref(): void;
}
