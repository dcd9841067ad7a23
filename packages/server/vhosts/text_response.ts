import { encodeUtf8 } from "@netrole/core/internal";
import type { Field } from "@netrole/http";
import { createResponse, mayHaveContent } from "@netrole/http/internal";

const FIELDS: readonly Field[] = [
  ["content-type", "text/plain; charset=utf-8"],
  ["x-content-type-options", "nosniff"],
];

/** A response of one line. */
export function textResponse(
  request: Request,
  status: number,
  text: string,
  statusText?: string,
): Response {
  const body = mayHaveContent("GET", status) ? encodeUtf8(`${text}\n`) : undefined;
  return createResponse(request, status, FIELDS, body, statusText);
}
