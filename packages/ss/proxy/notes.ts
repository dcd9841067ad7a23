/**
 * What two Netrole ends tell each other beyond libwebsockets' protocol, so that a proxied stream
 * behaves as a direct one does. Each note is a JSON object in one frame.
 */

import { ConnectionError, type Fault, NetroleError } from "@netrole/core";
import { encodeUtf8 } from "@netrole/core/internal";
import { StreamError, type StreamErrorCode } from "../errors.ts";
import type { StateDetail } from "../state.ts";
import { frame, LinkError, parseObject } from "./frames.ts";

/** What a client is told of its stream type. It comes before the result, and holds no secret. */
export interface Description {
  /** The names of the metadata. */
  readonly names: readonly string[];
  readonly nailedUp: boolean;
  /** Whether its payloads are bytes with no messages, as over `raw`. */
  readonly unframed: boolean;
  /** Whether the peer acknowledges what is sent, so that `settle` has something to await. */
  readonly acknowledged?: boolean;
  readonly payloadFormat?: string;
  /** The policy's `client_buflen_rxflow_on_above` and `_off_below`. */
  readonly high?: number;
  readonly low?: number;
}

/** An error, as much of it as crosses a link. */
export interface ErrorNote {
  readonly message: string;
  readonly code?: string;
  readonly fault?: Fault;
  readonly status?: number;
}

/** From the proxy. */
export type ProxyNote =
  | ({ readonly note: "type" } & Description)
  /** It goes with the state, or the failed result, that comes next. */
  | ({ readonly note: "detail"; readonly error?: ErrorNote } & Omit<StateDetail, "error">)
  /** It answers `write`. */
  | { readonly note: "writable" }
  /** It answers `settle`, with the error if the peer refused a message or never had it. */
  | { readonly note: "settled"; readonly error?: ErrorNote };

/**
 * From a client. `ready` says that all which was asked up to the end of `CREATING` has been sent.
 * `write` asks for leave to write; `length` only gives the size of the next message.
 * `settle` asks to hear when the peer has answered all that was sent.
 */
export type ClientNote =
  | { readonly note: "ready" | "disconnect" | "settle" }
  | { readonly note: "write" | "length"; readonly length?: number };

const MAX_MESSAGE = 2000;

export function noteFrame(type: number, note: ProxyNote | ClientNote): Uint8Array {
  return frame(type, encodeUtf8(JSON.stringify(note)));
}

/** Reads a note from the proxy. One of a kind that a later version adds is for the caller to skip. */
export function parseProxyNote(body: Uint8Array): ProxyNote {
  const note = parseObject(body);
  const { names, high = 0, low = 0 } = note;
  const named = Array.isArray(names) && names.every((it) => typeof it === "string");
  if (note.note === "type" && !(named && isCount(high) && isCount(low))) {
    throw new LinkError("its description of the stream type is malformed");
  }
  if ((note.note === "detail" || note.note === "settled") && !mayBeError(note.error)) {
    throw new LinkError("its account of an error is malformed");
  }
  return note as unknown as ProxyNote;
}

/** Reads a note from a client, in the same way. */
export function parseClientNote(body: Uint8Array): ClientNote {
  const note = parseObject(body);
  if (note.length !== undefined && !isCount(note.length)) {
    throw new LinkError("a message's length is not a count of bytes");
  }
  return note as ClientNote;
}

/** What a client may know of `error`. Its cause and its stack stay with the proxy. */
export function describeError(error: Error): ErrorNote {
  const { code, fault, status } = error as Partial<ConnectionError & StreamError>;
  const message = error.message.slice(0, MAX_MESSAGE);
  return error instanceof NetroleError ? { message, code, fault, status } : { message };
}

/** The error that a note stands for, of the class that a direct stream would give. */
export function reviveError({ message, code, fault, status }: ErrorNote): Error {
  if (code === undefined) return new StreamError("proxy_error", message);
  if (fault !== undefined) return new ConnectionError({ code, fault, message });
  return new StreamError(code as StreamErrorCode, message, { status });
}

/** Whether `value` is an {@linkcode ErrorNote}, or nothing. */
function mayBeError(value: unknown): boolean {
  if (value === undefined) return true;
  const { message, code = "", fault = "", status = 0 } = Object(value);
  return [message, code, fault].every((it) => typeof it === "string") && isCount(status);
}

function isCount(value: unknown): boolean {
  return Number.isSafeInteger(value) && (value as number) >= 0;
}
