/** `error-document-404` as lwsws has it: a redirect to the document, which is sent with 404. */

import type { FetchHandler } from "@netrole/http";
import { createResponse, responseParts, sentFields } from "@netrole/http/internal";
import { textResponse } from "./text_response.ts";

/** What a vhost does about things that are not there. */
export interface NotFound {
  /** Answers a request that no mount or file takes. */
  readonly answer: FetchHandler;
  /** Has a file mount's handler send the document with 404. */
  wrap(files: FetchHandler): FetchHandler;
}

/** `document` is a path on the vhost, or a whole URL. */
export function notFoundOf(document: string | undefined): NotFound {
  const plain = (request: Request): Response => textResponse(request, 404, "Not Found");
  if (document === undefined) return { answer: plain, wrap: (files) => files };
  const whole = /^https?:\/\//i.test(document);
  const url = new URL(whole ? document : document.replace(/^[/\\]*/, "/"), "http://localhost");
  const location = whole ? url.href : url.pathname + url.search;
  const isDocument = (request: Request): boolean => {
    if (!request.url.includes(url.pathname)) return false;
    const { pathname, host } = new URL(request.url);
    return pathname === url.pathname && (!whole || host === url.host);
  };
  return {
    answer: (request) =>
      isDocument(request) ? plain(request) : createResponse(request, 302, [["location", location]]),
    wrap: (files) => (request, info) => {
      if (!isDocument(request)) return files(request, info);
      return Promise.resolve(files(request, info)).then((page) => {
        if (page.status !== 200) return page;
        const { fields, body } = responseParts(page);
        const content = typeof body === "string" ? undefined : body;
        return createResponse(request, 404, sentFields(page, fields), content);
      });
    },
  };
}
