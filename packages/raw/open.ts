import { checkOptions, is } from "@netrole/core/internal";
import { adopt, type Adoptable, type AdoptSettings } from "@netrole/net";
import type { Socket } from "./socket.ts";
import { configure, SOCKET_RULES, type SocketOptions } from "./socket_options.ts";
import { Starter } from "./starter.ts";

/** Options for {@linkcode open}. */
export interface OpenOptions<Message = Uint8Array, Data = unknown>
  extends SocketOptions<Message, Data>, AdoptSettings {}

/**
 * Makes a socket of a descriptor, a `Deno.Conn`, `{ readable, writable }`, or a file, FIFO or serial
 * device given as `{ file }`. Closing the socket closes the source.
 */
export async function open<Message = Uint8Array, Data = unknown>(
  source: Adoptable,
  options: OpenOptions<Message, Data> = {},
): Promise<Socket<Message, Data>> {
  checkOptions("open", options, { ...SOCKET_RULES, context: is.object });
  const starter = new Starter(configure(options, "client"));
  adopt(source, starter, undefined, { context: options.context });
  return await starter.socket;
}
