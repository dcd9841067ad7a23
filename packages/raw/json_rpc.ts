import { ConnectionError, type Context, Sul, UsageError } from "@netrole/core";
import {
  checkOptions,
  is,
  messageOf,
  onAbort,
  type Rules,
  timedOut,
  viewBytes,
} from "@netrole/core/internal";
import { defaultContext } from "@netrole/net";
import { follow, type MessageConnection, senderFor } from "./json_rpc_connection.ts";
import {
  BUSY,
  formatError,
  formatResult,
  type Incoming,
  INTERNAL_ERROR,
  INVALID_REQUEST,
  METHOD_NOT_FOUND,
  PARSE_ERROR,
  parseMessage,
  RpcError,
  type RpcParams,
} from "./json_rpc_message.ts";
import { RawSocket } from "./raw_socket.ts";

/** What a method is told of its call. */
export interface RpcCallInfo {
  /** The session, through which it can call the caller back. */
  readonly rpc: JsonRpc;
  /** Aborts when the connection closes, as nobody will hear the result. */
  readonly signal: AbortSignal;
}

/** A method that the peer may call. `params` is the peer's: check it before trusting its type. */
export type RpcMethod = { method(params: unknown, info: RpcCallInfo): unknown }["method"];

/** Options for {@linkcode JsonRpc}. */
export interface JsonRpcOptions {
  /** What the peer may call, by name. Only own properties count. @default none */
  methods?: Readonly<Record<string, RpcMethod>>;
  /** Milliseconds that a call waits for its reply. @default 30000 */
  timeout?: number;
  /** The most entries in a batch from the peer. @default 1000 */
  maxBatch?: number;
  /** The most of the peer's calls that run at once. More get the error -32000. @default 10000 */
  maxConcurrent?: number;
  /** The context whose clock and log it uses. @default the connection's, or the thread's own */
  context?: Context;
}

/** Options for one call or batch. */
export interface RpcCallOptions {
  /** Milliseconds to wait for the reply. @default the session's `timeout` */
  timeout?: number;
  /** Stops waiting when it aborts. The peer is not told. */
  signal?: AbortSignal;
}

/** One entry of a batch. */
export interface RpcRequest {
  /** The method's name. */
  readonly method: string;
  /** Its parameters. */
  readonly params?: RpcParams;
  /** Ask for no reply. The entry's outcome is then `undefined`. @default false */
  readonly notify?: boolean;
}

const CALL_RULES: Rules<RpcCallOptions> = { timeout: is.duration, signal: is.object };
const REQUEST_RULES: Rules<RpcRequest> = {
  method: is.string,
  params: is.object,
  notify: is.boolean,
};
const RULES: Rules<JsonRpcOptions> = {
  methods: is.object,
  timeout: is.duration,
  maxBatch: is.count,
  maxConcurrent: is.count,
  context: is.object,
};

/** JSON-RPC 2.0 on one connection, where either end may call the other. Disposing it closes it. */
export class JsonRpc implements AsyncDisposable {
  readonly #connection: MessageConnection;
  readonly #send: (message: string) => unknown;
  readonly #options: JsonRpcOptions;
  readonly #context: Context;
  readonly #pending = new Map<string, PromiseWithResolvers<unknown>>();
  readonly #gone = new AbortController();
  readonly #info: RpcCallInfo = { rpc: this, signal: this.#gone.signal };
  #lastId = 0;
  /** How many of the peer's calls are running, and how many of its messages await an answer. */
  #running = 0;
  #unanswered = 0;
  /** Why no more replies can come, once none can. */
  #ended: ConnectionError | undefined;

  /** Starts a session, which reads the connection's messages from now on. */
  constructor(connection: MessageConnection, options: JsonRpcOptions = {}) {
    checkOptions("JsonRpc", options, RULES);
    if (connection instanceof RawSocket && !connection.framed) {
      const message =
        'JsonRpc: the socket needs a "framing", such as lines(), to tell messages apart.';
      throw new UsageError("invalid_argument", message);
    }
    this.#connection = connection;
    this.#send = senderFor(connection);
    this.#options = options;
    this.#context = options.context ?? (connection as { context?: Context }).context ??
      defaultContext();
    const close = (): void => void this.close();
    connection.closed?.then?.(() => this.#context.defer(close), close);
    follow(connection, {
      message: (data) => this.receive(data),
      end: (cause) => {
        if (cause instanceof UsageError) this.#context.report(cause, "reading for JSON-RPC");
        this.#end(cause);
        // A peer that has only half closed still hears the answers to what it asked.
        if (this.#unanswered === 0 || !connection.closed) close();
      },
    });
  }

  /** Calls a method. It rejects with the peer's `RpcError`, or with a `ConnectionError`. */
  async call<Result = unknown>(
    method: string,
    params?: RpcParams,
    options: RpcCallOptions = {},
  ): Promise<Result> {
    return await this.#request([{ method, params }], false, options)[0] as Result;
  }

  /** Calls a method and asks for no reply. It throws if the connection has closed. */
  notify(method: string, params?: RpcParams): void {
    this.#request([{ method, params, notify: true }], false, {});
  }

  /** Sends many calls as one message, and gives the outcome of each, in their order. */
  async batch(
    requests: readonly RpcRequest[],
    options: RpcCallOptions = {},
  ): Promise<PromiseSettledResult<unknown>[]> {
    if (requests.length === 0) return [];
    return await Promise.allSettled(this.#request(requests, true, options));
  }

  /** Takes one message, as text or bytes, from a connection that cannot be read by itself. */
  receive(data: unknown): void {
    if (this.#gone.signal.aborted) return;
    this.#unanswered++;
    this.#answer(data).then((answer) => {
      if (answer && !this.#gone.signal.aborted) this.#send(answer);
    }).catch((error) => {
      this.#context.report(error, "sending a JSON-RPC reply");
      this.close();
    }).then(() => {
      if (--this.#unanswered === 0 && this.#ended) this.close();
    });
  }

  /** Fails the calls that wait, and closes the connection. */
  async close(): Promise<void> {
    if (this.#gone.signal.aborted) return;
    this.#end();
    this.#gone.abort(this.#ended);
    await this.#connection.close?.();
  }

  /** Closes it. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #end(cause?: unknown): void {
    const message = `The JSON-RPC connection has closed.${cause ? ` ${messageOf(cause)}` : ""}`;
    this.#ended ??= new ConnectionError({ code: "closed", fault: "peer", message, cause });
    for (const { reject } of this.#pending.values()) reject(this.#ended);
  }

  #request(requests: readonly RpcRequest[], batch: boolean, options: RpcCallOptions): unknown[] {
    checkOptions("JsonRpc", options, CALL_RULES);
    const messages = requests.map((request) => {
      checkOptions("JsonRpc", { ...request, method: request.method ?? null }, REQUEST_RULES);
      const { method, params, notify } = request;
      return { jsonrpc: "2.0", method, params, id: notify ? undefined : ++this.#lastId };
    });
    const text = JSON.stringify(batch ? messages : messages[0]);
    options.signal?.throwIfAborted();
    const calls = messages.some(({ id }) => id);
    if (calls ? this.#ended : this.#gone.signal.aborted) throw this.#ended;
    const replies = messages.map(({ id, method }) => id && this.#expect(`${id}`, method, options));
    try {
      this.#send(text);
    } catch (error) {
      if (!calls) throw error;
      for (const { id } of messages) this.#pending.get(`${id}`)?.reject(error);
    }
    return replies;
  }

  #expect(id: string, method: string, options: RpcCallOptions): Promise<unknown> {
    const { signal, timeout = this.#options.timeout ?? 30_000 } = options;
    const reply = Promise.withResolvers<unknown>();
    const expiry = new Sul(this.#context.scheduler, () => {
      reply.reject(new ConnectionError(timedOut(`the reply to "${method}"`, "timeout", timeout)));
    });
    expiry.schedule(timeout * 1000);
    const forget = onAbort(signal, () => reply.reject(signal!.reason));
    this.#pending.set(id, reply);
    return reply.promise.finally(() => {
      this.#pending.delete(id);
      expiry.cancel();
      forget();
    });
  }

  async #answer(data: unknown): Promise<string | undefined> {
    let parsed: Incoming | Incoming[];
    try {
      // A blank line between messages is no message.
      if (typeof data === "string" && data.trim() === "") return;
      parsed = parseMessage(viewBytes(data) ?? data as string);
    } catch {
      return formatError("null", PARSE_ERROR, "Parse error");
    }
    if (!Array.isArray(parsed)) return await this.#handle(parsed);
    const { maxBatch = 1000 } = this.#options;
    if (parsed.length === 0) return formatError("null", INVALID_REQUEST, "Invalid Request");
    if (parsed.filter(({ kind }) => kind !== "reply").length > maxBatch) {
      return formatError("null", INVALID_REQUEST, `A batch may have at most ${maxBatch} entries.`);
    }
    const answers = (await Promise.all(parsed.map((one) => this.#handle(one)))).filter(Boolean);
    return answers.length > 0 ? `[${answers.join(",")}]` : undefined;
  }

  async #handle(message: Incoming): Promise<string | undefined> {
    if (message.kind === "invalid") {
      return formatError(message.id, INVALID_REQUEST, "Invalid Request");
    }
    if (message.kind === "reply") {
      const { id, result, error } = message;
      if (error) this.#pending.get(id)?.reject(error);
      else this.#pending.get(id)?.resolve(result);
      if (error && id === "null") this.#context.log.warn(`JSON-RPC peer: ${error.message}`);
      return;
    }
    const { id, method, params } = message;
    try {
      try {
        const result = await this.#invoke(method, params);
        return id && formatResult(id, result);
      } catch (error) {
        if (!(error instanceof RpcError)) throw error;
        return id && formatError(id, error.number, error.message, error.data);
      }
    } catch (error) {
      // Its message may hold secrets, so it goes to the log and not to the peer.
      if (error !== this.#ended) this.#context.report(error, `the JSON-RPC method "${method}"`);
      return id && formatError(id, INTERNAL_ERROR, "Internal error");
    }
  }

  async #invoke(method: string, params: RpcParams | undefined): Promise<unknown> {
    const { methods = {}, maxConcurrent = 10_000 } = this.#options;
    if (!Object.hasOwn(methods, method)) throw new RpcError(METHOD_NOT_FOUND, "Method not found");
    if (this.#running >= maxConcurrent) {
      const message = `More than ${maxConcurrent} calls are running at once.`;
      this.#context.log.warn(`JSON-RPC: ${message} "maxConcurrent" sets the limit.`);
      throw new RpcError(BUSY, message);
    }
    this.#running++;
    try {
      return await methods[method](params, this.#info);
    } finally {
      this.#running--;
    }
  }
}
