/**
 * Plumbing that Netrole's own packages share. It is not for users, and may change in any release.
 *
 * @module
 */

export { HTTP_CLIENT_RULES, type HttpClientLimits, httpClientLimits } from "./client_options.ts";
export { type ClientRequest, toClientRequest } from "./client_request.ts";
export { type ClientResponse, sourceOf, toResponse } from "./client_response.ts";
export { ClientSession } from "./client_session.ts";
export {
  Dispatcher,
  HTTP_SERVER_RULES,
  type HttpLimits,
  httpLimits,
  type Upgrader,
  Upgraders,
} from "./dispatcher.ts";
export { bodyTooLarge } from "./errors.ts";
export {
  fieldValue,
  isFieldValue,
  isNamed,
  isToken,
  listHas,
  NO_FIELDS,
  parseContentLength,
  splitList,
  toFields,
  trimSpace,
} from "./fields.ts";
export { type BodySource, IncomingBody } from "./incoming_body.ts";
export { checkTarget, lengthMismatch, mergeLength } from "./outgoing_checks.ts";
export { announceRefusal, type Refusal, Refusals } from "./refusals.ts";
export { originOf } from "./request_url.ts";
export { sendResponse, sentFields } from "./send_response.ts";
export { chunkBytes, sendStream, type StreamSink } from "./send_stream.ts";
export { type RequestHead, ServerExchange } from "./server_exchange.ts";
export { exchangeOf, fieldsOf, toRequest } from "./server_request.ts";
export { httpDate, mayHaveContent, reasonPhrase } from "./status.ts";
export { checkConditions, rangeApplies, type Validators } from "./conditions.ts";
export { type Content, createResponse, editLazyFields } from "./lazy_response.ts";
export { type ByteRange, contentRange, parseRanges } from "./ranges.ts";
export { type ResponseParts, responseParts } from "./response_parts.ts";
export type { Departure } from "./departure.ts";
