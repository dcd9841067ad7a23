/**
 * What the versions of HTTP share: the handler types, the exchange and the client connection.
 * `@netrole/h1` serves and connects; import this for the types, and for {@linkcode responseInfo}.
 *
 * @module
 */

export type { HttpClientOptions } from "./client_options.ts";
export type { HttpRequestInit } from "./client_request.ts";
export { type ResponseInfo, responseInfo } from "./client_response.ts";
export type { HttpConnection } from "./client_session.ts";
export type { HttpServerOptions } from "./dispatcher.ts";
export { FormError, HttpError } from "./errors.ts";
export type {
  Exchange,
  ExchangeHandler,
  FetchHandler,
  HandlerInfo,
  HttpVersion,
  TcpFetchHandler,
} from "./exchange.ts";
export type { Field, FieldsInit } from "./fields.ts";
export { type FormOptions, formParts } from "./form.ts";
export type { FormPart } from "./form_part.ts";
