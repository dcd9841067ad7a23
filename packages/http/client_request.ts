import type { Wsi } from "@netrole/core";
import { type AbortSource, EMPTY, viewBytes } from "@netrole/core/internal";
import type { ClientResponse } from "./client_response.ts";
import { type Field, type FieldsInit, TEXT_TYPE, toFields } from "./fields.ts";

/** What a connection's `fetch` takes beside the standard options. */
export interface HttpRequestInit extends RequestInit {
  /** Hears of each interim response, such as 103 Early Hints. */
  onInterim?(status: number, headers: Headers): void;
  /** Gives the fields that follow the body. It is called when the body has ended. */
  trailers?(): FieldsInit;
}

/** A request, whichever version of HTTP will carry it. */
export interface ClientRequest {
  /** The method, as it is sent. */
  readonly method: string;
  /** The host and port, unless `fields` has its own `Host`. */
  readonly authority: string;
  /** The request target of RFC 9110 §7.1, most often a path and a query. */
  readonly target: string;
  /** Its header fields, in order. */
  readonly fields: readonly Field[];
  /** Bytes that will never change, or a stream. */
  readonly body: Uint8Array | ReadableStream<Uint8Array>;
  /** Gives the request up when it aborts. */
  readonly signal?: AbortSource;
  /** Gives the fields that follow the body, once that has been sent. */
  readonly trailers?: () => readonly Field[];
  /** Hears of each interim response, such as 103. */
  readonly onInterim?: (status: number, fields: readonly Field[]) => void;
  /** Asks to switch protocol, or with CONNECT to tunnel. */
  readonly upgrade?: {
    /** The protocol's name. A plain CONNECT has none. */
    readonly protocol?: string;
    /** The server agreed. It must call `wsi.become` before it returns, or throw. */
    switched(response: ClientResponse, wsi: Wsi): void;
  };
}

/** The arguments of `fetch` as a request that a session can send. */
export async function toClientRequest(
  input: URL | Request,
  init: HttpRequestInit,
): Promise<ClientRequest> {
  const { onInterim, trailers, ...standard } = init;
  const request = new Request(input, { duplex: "half", ...standard } as RequestInit);
  const { host, pathname, search } = new URL(request.url);
  const fields: Field[] = [...request.headers];
  const given = init.body;
  if (given instanceof Blob && !request.headers.has("content-length")) {
    fields.push(["content-length", String(given.size)]);
  }
  // Bun leaves this for its own `fetch` to add.
  if (typeof given === "string" && !request.headers.has("content-type")) {
    fields.push(["content-type", TEXT_TYPE]);
  }
  const inMemory = given instanceof URLSearchParams || typeof given === "string" ||
    viewBytes(given) !== undefined;
  return {
    method: request.method,
    authority: host,
    target: pathname + search,
    fields,
    body: inMemory ? new Uint8Array(await request.arrayBuffer()) : request.body ?? EMPTY,
    signal: init.signal ?? (input instanceof Request ? input.signal : undefined),
    trailers: trailers && (() => toFields(trailers())),
    onInterim: onInterim &&
      ((status, interim) => onInterim(status, new Headers(interim as [string, string][]))),
  };
}
