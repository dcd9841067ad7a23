import type { Context } from "@netrole/core";
import { encodeUtf8 } from "@netrole/core/internal";
import type { Field } from "@netrole/http";
import {
  createResponse,
  exchangeOf,
  isNamed,
  NO_FIELDS,
  reasonPhrase,
} from "@netrole/http/internal";

/** What the handlers here use of a server's `info`. That of `Deno.serve` will do. */
export interface ClientInfo {
  /** The client's address. */
  readonly remoteAddr?: { readonly transport: string; readonly hostname?: string };
}

/** A Fetch handler whose second argument is an `Info`. */
export type Handler<Info = ClientInfo | void> = (
  request: Request,
  info: Info,
) => Response | Promise<Response>;

const PLAIN_TEXT: readonly Field[] = [
  ["content-type", "text/plain; charset=utf-8"],
  ["x-content-type-options", "nosniff"],
];

/** The context of the server that took a request, if that is Netrole's. */
export function contextOf(request: Request): Context | undefined {
  return exchangeOf(request)?.wsi.context;
}

/** The client's IP address, if it has one. */
export function clientOf(request: Request, info: unknown): string | undefined {
  return hostOf(((info ?? exchangeOf(request)) as ClientInfo | undefined)?.remoteAddr);
}

/** The IP address in a socket's address, if it has one. */
export function hostOf(address: ClientInfo["remoteAddr"]): string | undefined {
  return address?.hostname?.replace(/^::ffff:(?=\d+\.)/, "");
}

/** A response of one line of plain text. */
export function plain(
  request: Request,
  status: number,
  message: string = reasonPhrase(status),
  fields: readonly Field[] = NO_FIELDS,
): Response {
  return createResponse(request, status, [...PLAIN_TEXT, ...fields], encodeUtf8(`${message}\n`));
}

/** The fields that have none of the lower-case `names`. */
export function without(fields: readonly Field[], names: readonly string[]): Field[] {
  return fields.filter((field) => !names.some((name) => isNamed(field[0], name)));
}
