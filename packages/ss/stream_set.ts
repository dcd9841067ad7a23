import { type Context, type DrainOptions, UsageError } from "@netrole/core";
import { checkOptions, DRAIN_RULES, onAbort } from "@netrole/core/internal";
import type { OpenBackend } from "./backend.ts";
import { FrontStream } from "./front_stream.ts";
import { STREAM_RULES } from "./stream_rules.ts";
import type { StreamTypes } from "./policy/model.ts";
import { request } from "./request.ts";
import type { Stream, StreamOptions } from "./stream.ts";
import type { Reply, RequestOptions, Streams } from "./streams.ts";

/** {@linkcode Streams} over any kind of back end. It keeps its streams, to close them with it. */
export class StreamSet<Types extends StreamTypes = StreamTypes> implements Streams<Types> {
  readonly context: Context;
  readonly #open: OpenBackend;
  readonly #streams = new Set<Pick<Stream, "close" | "destroy" | "ref" | "unref">>();
  readonly #forget: () => void;
  #closed = false;
  #referenced = true;

  constructor(context: Context, open: OpenBackend) {
    this.context = context;
    this.#open = open;
    this.#forget = onAbort(context.signal, () => {
      this.#closed = true;
      for (const stream of this.#streams) stream.destroy();
    });
  }

  create<Type extends keyof Types & string, Data = undefined>(
    type: Type,
    options: StreamOptions<Types[Type], Data> = {},
  ): FrontStream<Types[Type], Data> {
    checkOptions("create", options, STREAM_RULES);
    if (this.#closed) throw new UsageError("invalid_state", "These streams have been closed.");
    const { classes, borrow } = options;
    const stream = new FrontStream(
      this.context,
      type,
      options,
      (front) => this.#open(type, front, { classes, borrow }),
    );
    if (!this.#referenced) stream.unref();
    this.#streams.add(stream);
    stream.closed.then(() => this.#streams.delete(stream));
    return stream;
  }

  request<Type extends keyof Types & string>(
    type: Type,
    options: RequestOptions<Types[Type]> = {},
  ): Promise<Reply<Types[Type]>> {
    return request((settings) => this.create(type, settings), options);
  }

  async close(options: DrainOptions = {}): Promise<void> {
    checkOptions("close", options, DRAIN_RULES);
    this.#closed = true;
    const results = await Promise.allSettled([...this.#streams].map((one) => one.close(options)));
    this.#forget();
    for (const result of results) if (result.status === "rejected") throw result.reason;
  }

  ref(): void {
    this.#referenced = true;
    for (const stream of this.#streams) stream.ref();
  }

  unref(): void {
    this.#referenced = false;
    for (const stream of this.#streams) stream.unref();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}
