import { NetroleError } from "@netrole/core";

/** The error codes of JSON-RPC 2.0 §5.1, and one from the range that it leaves to servers. */
export const PARSE_ERROR = -32700, INVALID_REQUEST = -32600, METHOD_NOT_FOUND = -32601;
export const INTERNAL_ERROR = -32603, BUSY = -32000;

/** The parameters of a call: by position or by name. */
export type RpcParams = readonly unknown[] | Readonly<Record<string, unknown>>;

/** An error reply. A method throws one to send it, and a call rejects with the one that came. */
export class RpcError extends NetroleError<"rpc_error"> {
  /** The `code` on the wire, such as -32602 for invalid parameters. */
  readonly number: number;
  /** What else the other end said of it. */
  readonly data: unknown;

  /** Makes an error whose number, message and data all go to the caller. */
  constructor(number: number, message: string, data?: unknown) {
    super("rpc_error", message);
    this.number = number;
    this.data = data;
  }
}

/** One message that came in. `id` is as JSON, so that it goes back exactly as it came. */
export type Incoming =
  | { kind: "request"; id: string | undefined; method: string; params: RpcParams | undefined }
  | { kind: "reply"; id: string; result: unknown; error: RpcError | undefined }
  | { kind: "invalid"; id: string };

const decoder = new TextDecoder("utf-8", { fatal: true });

/** A message, or a batch of them. It throws if `data` is not JSON. */
export function parseMessage(data: string | Uint8Array): Incoming | Incoming[] {
  const text = typeof data === "string" ? data : decoder.decode(data);
  const value = JSON.parse(text);
  const items: unknown[] = Array.isArray(value) ? value : [value];
  let sources: unknown[] | undefined;
  const messages = items.map((item, index) =>
    classify(item, () => {
      sources ??= [JSON.parse(text, keepIdSource)].flat();
      return (sources[index] as { id: string }).id;
    })
  );
  return Array.isArray(value) ? messages : messages[0];
}

/** A 64-bit id, as peers in other languages send, does not survive being a number. */
function keepIdSource(key: string, value: unknown, context?: { source?: string }): unknown {
  return key === "id" && typeof value === "number" ? context?.source ?? `${value}` : value;
}

function classify(item: unknown, idSource: () => string): Incoming {
  if (typeof item !== "object" || item === null) return { kind: "invalid", id: "null" };
  const { jsonrpc, id: given, method, params, result, error } = item as Record<string, unknown>;
  const legal = given === null || typeof given === "string" || typeof given === "number";
  const inexact = typeof given === "number" && !Number.isSafeInteger(given);
  const id = !legal ? "null" : inexact ? idSource() : JSON.stringify(given);
  if (method === undefined && (result !== undefined || error !== undefined)) {
    return { kind: "reply", id, result, error: error ? errorOf(error) : undefined };
  }
  // §4.2 allows no null, but many clients send one for "no parameters".
  const structured = params === undefined || typeof params === "object";
  if (jsonrpc !== "2.0" || typeof method !== "string" || !structured) {
    return { kind: "invalid", id };
  }
  if (!legal && given !== undefined) return { kind: "invalid", id };
  const request = { method, params: (params ?? undefined) as RpcParams | undefined };
  return { kind: "request", id: legal ? id : undefined, ...request };
}

function errorOf(error: NonNullable<unknown>): RpcError {
  const { code, message, data } = error as Record<string, unknown>;
  if (typeof code === "number" && typeof message === "string") {
    return new RpcError(code, message, data);
  }
  return new RpcError(INTERNAL_ERROR, "The peer's error has no code or no message.", error);
}

/** A successful reply. It throws if `result` cannot be JSON. */
export function formatResult(id: string, result: unknown): string {
  return `{"jsonrpc":"2.0","result":${JSON.stringify(result) ?? "null"},"id":${id}}`;
}

/** An error reply. It throws if `data` cannot be JSON. */
export function formatError(id: string, code: number, message: string, data?: unknown): string {
  return `{"jsonrpc":"2.0","error":${JSON.stringify({ code, message, data })},"id":${id}}`;
}
