/** Calls between the main thread and one worker. */

import { UsageError } from "@netrole/core";
import { messageOf } from "@netrole/core/internal";

/** An error as it crosses. A structured clone would lose its `code` and other fields. */
export interface PackedError {
  readonly name: string;
  readonly message: string;
  readonly code?: unknown;
  readonly stack?: string;
}

export function packError(error: unknown): PackedError {
  const { name = "Error", code, stack } = error instanceof Error ? error as PackedError : {};
  const packed = { name, message: messageOf(error), code, stack };
  try {
    return error instanceof Error ? structuredClone({ ...error, ...packed }) : packed;
  } catch {
    return packed;
  }
}

export function unpackError({ message, ...rest }: PackedError): Error {
  const isUsage = rest.name === "UsageError";
  const error = isUsage ? new UsageError(rest.code as never, message) : new Error(message);
  return Object.assign(error, rest);
}

type Message =
  | { id: number; call: string; args: unknown[] }
  | { id: number; value: unknown }
  | { id: number; error: PackedError };

interface Port {
  postMessage(message: Message): void;
  on(event: "message", listener: (message: Message) => void): unknown;
}

type Method = (...args: never[]) => unknown;

/** No two calls share one, as an answer may outlive the `Calls` that asked for it. */
let lastId = 0;

/** One end. It serves the methods of `local`, and calls those of `Remote`. */
export class Calls<Remote extends Record<keyof Remote, Method>> {
  readonly #port: Port;
  readonly #waiting = new Map<number, PromiseWithResolvers<unknown>>();
  #ended: Error | undefined;

  constructor(port: Port, local: object) {
    this.#port = port;
    port.on("message", async (message) => {
      const { id } = message;
      if ("call" in message) {
        try {
          const value = await Reflect.get(local, message.call).apply(local, message.args);
          if (id) port.postMessage({ id, value });
        } catch (error) {
          if (id) port.postMessage({ id, error: packError(error) });
        }
        return;
      }
      if ("error" in message) this.#waiting.get(id)?.reject(unpackError(message.error));
      else this.#waiting.get(id)?.resolve(message.value);
      this.#waiting.delete(id);
    });
  }

  async call<Name extends keyof Remote & string>(
    call: Name,
    ...args: Parameters<Remote[Name]>
  ): Promise<Awaited<ReturnType<Remote[Name]>>> {
    if (this.#ended) throw this.#ended;
    const id = ++lastId;
    this.#port.postMessage({ id, call, args });
    const waiting = Promise.withResolvers<unknown>();
    this.#waiting.set(id, waiting);
    return await waiting.promise as Awaited<ReturnType<Remote[Name]>>;
  }

  /** Calls, and waits for nothing. It works for as long as the other thread does. */
  tell<Name extends keyof Remote & string>(call: Name, ...args: Parameters<Remote[Name]>): void {
    this.#port.postMessage({ id: 0, call, args });
  }

  /** Fails the calls that wait, and all later ones. */
  end(reason: Error): void {
    this.#ended = reason;
    for (const { reject } of this.#waiting.values()) reject(reason);
    this.#waiting.clear();
  }
}
