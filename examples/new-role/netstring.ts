/** Netstrings, as in `5:hello,`: a whole role for both ends, from public exports alone. */

import {
  checkOptions,
  createLimits,
  is,
  type Role,
  type Rules,
  type SendResult,
  type Service,
  type Wsi,
} from "@netrole/core";

/** How one end behaves. */
export interface NetstringOptions {
  /** Takes each message. The bytes are yours to keep. */
  message(wsi: Wsi, bytes: Uint8Array): void;
  /** The longest message, which is held in memory until it is whole. @default 65536 */
  maxLength?: number;
  /** Milliseconds with no whole message, after which the connection is cut. @default 60000 */
  idleTimeout?: number;
}

const MAX_DIGITS = 9;
const [COLON, COMMA] = [0x3a, 0x2c];
const RULES: Rules<NetstringOptions> = {
  message: is.function,
  maxLength: is.between(0, 10 ** MAX_DIGITS - 1),
  idleTimeout: is.duration,
};
const encoder = new TextEncoder();

/** Sends one message. Small writes of one turn share a system call, so there is no need to join them. */
export function send(wsi: Wsi, bytes: Uint8Array): SendResult {
  wsi.write(encoder.encode(`${bytes.length}:`));
  wsi.write(bytes);
  return wsi.write(Uint8Array.of(COMMA));
}

/** The server, for a listener's `roles`. */
export function netstring(options: NetstringOptions): Service {
  const role = createRole(options, true);
  return {
    name: role.name,
    bind: () => ({
      // No HTTP method starts with a digit, so the two can share a port.
      sniff: (bytes) => isDigit(bytes[0]),
      accept: (wsi) => wsi.become(role, undefined),
    }),
  };
}

/** The client, for `dial`. */
export function netstringClient(options: NetstringOptions): Role {
  return createRole(options, false);
}

/** With `throttle` it stops reading while its output waits. Two such ends could deadlock. */
function createRole(options: NetstringOptions, throttle: boolean): Role {
  checkOptions("netstring", options, RULES);
  const { message, maxLength = 65_536, idleTimeout = 60_000 } = options;
  const limits = createLimits({ throttle, maxUnread: MAX_DIGITS + maxLength + 2 });

  /** Takes the first message, and gives its size on the wire, or 0 if it is not all there. */
  function take(wsi: Wsi, bytes: Uint8Array): number {
    let [at, length] = [0, 0];
    while (at < MAX_DIGITS && isDigit(bytes[at])) length = 10 * length + bytes[at++] - 0x30;
    if (length > maxLength) {
      return refuse(wsi, "too_large", `A message is over ${maxLength} bytes.`);
    }
    if (at === bytes.length) return 0;
    if (at === 0 || bytes[at++] !== COLON) {
      return refuse(wsi, "protocol_error", "Expected a length and a colon.");
    }
    const end = at + length;
    if (end >= bytes.length) return 0;
    if (bytes[end] !== COMMA) return refuse(wsi, "protocol_error", "Expected a comma.");
    wsi.setTimeout(idleTimeout);
    // The input is only lent, so the handler gets a copy.
    message(wsi, new Uint8Array(bytes.subarray(at, end)));
    return end + 1;
  }

  return {
    name: "netstring",
    open(wsi) {
      wsi.limits = limits;
      wsi.setTimeout(idleTimeout);
    },
    data(wsi, bytes) {
      let consumed = 0;
      for (let size; wsi.reading && (size = take(wsi, bytes.subarray(consumed))) > 0;) {
        consumed += size;
      }
      // The core keeps the rest, and offers it again with the next bytes.
      return consumed;
    },
  };
}

function refuse(wsi: Wsi, code: string, message: string): 0 {
  wsi.close({ code, message, fault: "peer" });
  return 0;
}

function isDigit(byte: number): boolean {
  return byte >= 0x30 && byte <= 0x39;
}
