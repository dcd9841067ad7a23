import { checkOptions, pickOptions } from "@netrole/core/internal";
import { dial, type DialOptions } from "@netrole/net";
import { DIAL_SETTING_RULES, ENDPOINT_RULES } from "@netrole/net/internal";
import type { Socket } from "./socket.ts";
import { configure, SOCKET_RULES, type SocketOptions } from "./socket_options.ts";
import { Starter } from "./starter.ts";

/** Options for {@linkcode connect}. */
export interface ConnectOptions<Message = Uint8Array, Data = unknown>
  extends SocketOptions<Message, Data>, DialOptions {}

const DIAL_RULES = { ...ENDPOINT_RULES, ...DIAL_SETTING_RULES };

/** Connects over TCP, TLS or a Unix socket. It rejects with a `ConnectionError`. */
export async function connect<Message = Uint8Array, Data = unknown>(
  options: ConnectOptions<Message, Data>,
): Promise<Socket<Message, Data>> {
  checkOptions("connect", options, { ...DIAL_RULES, ...SOCKET_RULES });
  const own = pickOptions<SocketOptions<Message, Data>>(options, SOCKET_RULES);
  const starter = new Starter(configure(own, "client"));
  await dial(pickOptions<DialOptions>(options, DIAL_RULES), starter, undefined);
  return await starter.socket;
}
