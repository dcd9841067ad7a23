import { Buffer } from "node:buffer";
import type { Wsi } from "@netrole/core";
import { encodeUtf8 } from "@netrole/core/internal";

const MAX_LINE = 16 * 1024;
const MAX_LINES = 32;
const CR = 13, LF = 10;

/** One side of the specification's "Authentication Protocol": an exchange of ASCII lines. */
export abstract class Handshake {
  #lines = 0;

  /** Acts on one line. */
  protected abstract command(wsi: Wsi, name: string, argument: string): void;

  /** Consumes whole lines, until the connection closes or passes to another role. */
  receive(wsi: Wsi, bytes: Uint8Array): number {
    let at = 0;
    while (wsi.reading && wsi.data === this) {
      const end = bytes.indexOf(LF, at);
      if ((end < 0 ? bytes.length : end) - at > MAX_LINE) {
        this.refuse(wsi, `A line is over ${MAX_LINE} bytes.`);
      } else if (end < 0) {
        break;
      } else if (++this.#lines > MAX_LINES) {
        this.refuse(wsi, `It had not ended after ${MAX_LINES} lines.`);
      } else {
        const line = Buffer.from(bytes.subarray(at, Math.max(end - 1, at))).toString("latin1");
        const [name, ...rest] = line.split(" ");
        const isText = bytes[end - 1] === CR && !/[^ -~]/.test(line);
        if (isText) this.command(wsi, name, rest.join(" ").trim());
        else this.refuse(wsi, "The peer does not speak D-Bus.");
        at = end + 1;
      }
    }
    return at;
  }

  protected say(wsi: Wsi, line: string): void {
    wsi.write(encodeUtf8(`${line}\r\n`));
  }

  protected refuse(wsi: Wsi, why: string): void {
    const message = `D-Bus authentication failed. ${why}`;
    wsi.close({ code: "auth_failed", fault: "peer", message });
  }
}

/** Text as the exchange carries it. */
export function toHex(text: string): string {
  return Buffer.from(text).toString("hex");
}
