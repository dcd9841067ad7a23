import { NetroleError } from "@netrole/core";
import { reasonPhrase } from "@netrole/http/internal";

/** A request that gets no answer from its script. */
export class Refusal extends NetroleError<"cgi_failed"> {
  readonly status: number;

  /** The message of a 4xx is for the client. That of a 5xx is for the log. */
  constructor(status: number, message: string) {
    super("cgi_failed", message);
    this.status = status;
  }

  toResponse(): Response {
    const { status } = this;
    return new Response(`${status < 500 ? this.message : reasonPhrase(status)}\n`, { status });
  }
}
