import { checkOptions, is, type Rules } from "@netrole/core/internal";
import type { Filesystem } from "@netrole/fuse/filesystem";
import { defaultContext } from "@netrole/net";
import type { Socket } from "@netrole/ws";
import { Reader } from "./codec.ts";
import {
  dial,
  DIAL_RULES,
  type DialOptions,
  type Link,
  linkOf,
  socketCarrier,
} from "./web_socket.ts";
import { Intake } from "./intake.ts";
import { checkFilesystem, type FileOperation, Lender } from "./lender.ts";
import { byNumber } from "./operations.ts";
import { respond, roomAfter } from "./respond.ts";
import { HEADER_SIZE, RESPONSE, SUBPROTOCOL, WEBFUSE2 } from "./webfuse2_methods.ts";

/** Options for {@linkcode provide}. */
export interface ProvideOptions extends DialOptions {
  /** What to answer if the service asks for credentials, or a function that gives it. @default "" */
  token?: string | (() => string | Promise<string>);
}

const RULES: Rules<ProvideOptions> = { ...DIAL_RULES, token: is.either(is.string, is.function) };
const METHODS = byNumber(WEBFUSE2);
/** How many of one peer's requests run at once. */
export const CONCURRENCY = 32;

/**
 * Connects to a webfuse2 service and lends it `filesystem`. It rejects as `connect` of `@netrole/ws`
 * does. The protocol has no word for a token that is accepted; a wrong one ends the link.
 */
export async function provide(
  url: string | URL,
  filesystem: Filesystem,
  options: ProvideOptions = {},
): Promise<Link> {
  checkOptions("provide", options, RULES);
  checkFilesystem("provide", filesystem);
  const { token = "", context = defaultContext() } = options;
  const socket: Socket = await dial(url, SUBPROTOCOL, options);
  const lender = new Lender(filesystem, context, roomAfter(HEADER_SIZE));
  const carrier = socketCarrier((bytes) => intake.sent(socket.send(bytes)));
  const intake: Intake<Uint8Array> = new Intake(socket, CONCURRENCY, (bytes) => {
    const fields = new Reader(bytes);
    const id = fields.i32(), type = fields.u8();
    const [name, method] = METHODS.get(type) ?? [];
    if (!method) return intake.sent(socket.send(Uint8Array.of(...bytes.subarray(0, 4), RESPONSE)));
    return respond({ carrier, lender, id, type: type | RESPONSE, response: method[2] }, () => {
      if (name === "getcreds") return typeof token === "string" ? token : token();
      return lender.perform(name as FileOperation, method[1].read(fields));
    });
  });
  socket.onMessage((data) => {
    if (typeof data !== "string" && data.length >= HEADER_SIZE) intake.add(data);
    else socket.close(1002, "That is not a webfuse2 request.");
  });
  return linkOf(socket, () => lender.end(intake));
}
