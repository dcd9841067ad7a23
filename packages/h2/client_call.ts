import { onAbort } from "@netrole/core/internal";
import type { Field } from "@netrole/http";
import {
  checkTarget,
  type ClientRequest,
  type ClientResponse,
  lengthMismatch,
} from "@netrole/http/internal";
import { OutgoingHead } from "./outgoing_head.ts";

/** One request that a client makes, from its place in the queue to the head of its response. */
export class Call {
  readonly request: ClientRequest;
  readonly response: PromiseWithResolvers<ClientResponse> = Promise.withResolvers();
  /** Its header block. */
  readonly fields: readonly Field[];
  /** The length of its body, if that is known. */
  readonly length: number | undefined;
  /** What to do if its signal aborts. */
  abandon: (reason: unknown) => void = this.response.reject;
  /** Stops listening to its signal. */
  readonly forgetSignal: () => void;

  /** It throws if the request cannot be sent, before the connection is touched. */
  constructor(request: ClientRequest, scheme: string) {
    this.request = request;
    const { target, body, upgrade, signal } = request;
    checkTarget(target);
    const { fields, length, host = request.authority } = new OutgoingHead([], request.fields);
    const size = body instanceof Uint8Array ? body.length : length;
    if ((length ?? size) !== size) throw lengthMismatch(length!, size!);
    const method = upgrade ? "CONNECT" : request.method;
    const start: Field[] = [[":method", method]];
    if (method === "CONNECT" && !upgrade?.protocol) start.push([":authority", target]);
    else start.push([":scheme", scheme], [":authority", host], [":path", target]);
    if (upgrade?.protocol) start.push([":protocol", upgrade.protocol]);
    // RFC 9110 §8.6: a length of 0 is sent only where the method expects content.
    if (size || (size === 0 && /^(?:POST|PUT|PATCH)$/.test(method))) {
      fields.push(["content-length", String(size)]);
    }
    this.fields = start.concat(fields);
    this.length = size;
    this.forgetSignal = onAbort(signal, () => this.abandon(signal!.reason));
  }

  fail(error: unknown): void {
    this.forgetSignal();
    this.response.reject(error);
  }
}
