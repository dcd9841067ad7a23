import type { Field } from "@netrole/http";
import { mergeLength, trimSpace } from "@netrole/http/internal";

/** Whether a field speaks of one HTTP/1.1 connection, and so has no place here (RFC 9113 §8.2.2). */
export function isConnectionField(name: string, value: string): boolean {
  switch (name) {
    case "connection":
    case "keep-alive":
    case "proxy-connection":
    case "transfer-encoding":
    case "upgrade":
      return true;
    default:
      return name === "te" && value.toLowerCase() !== "trailers";
  }
}

/** A caller's fields as HTTP/2 sends them, apart from those that the stream has to decide. */
export class OutgoingHead {
  readonly fields: Field[];
  /** What the caller gave for these, if anything. */
  length: number | undefined = undefined;
  host: string | undefined = undefined;
  hasDate = false;

  /** Adds `given` to the pseudo-fields in `start`. */
  constructor(start: Field[], given: readonly Field[]) {
    this.fields = start;
    for (let i = 0; i < given.length; i++) {
      const name = given[i][0].toLowerCase();
      const value = trimSpace(given[i][1]);
      if (name === "content-length") this.length = mergeLength(this.length, value);
      else if (name === "host") this.host = value;
      else if (!isConnectionField(name, value)) start.push([name, value]);
      this.hasDate ||= name === "date";
    }
  }
}
