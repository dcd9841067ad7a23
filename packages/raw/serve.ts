import type { Service } from "@netrole/core";
import { checkOptions, pickOptions } from "@netrole/core/internal";
import { listen, type Listener, type ListenSettings } from "@netrole/net";
import { LISTEN_SETTING_RULES } from "@netrole/net/internal";
import { RawSocket } from "./raw_socket.ts";
import { configure, SOCKET_RULES, type SocketOptions } from "./socket_options.ts";
import { SHARING_RULES, type SharingOptions } from "./sharing.ts";

/** Options for {@linkcode raw}. */
export interface RawOptions<Message = Uint8Array, Data = unknown>
  extends SocketOptions<Message, Data>, SharingOptions {}

/** Options for {@linkcode serve}. */
export interface ServeOptions<Message = Uint8Array, Data = unknown>
  extends SocketOptions<Message, Data>, ListenSettings {}

/** The raw role, for a listener's `roles`. Without `sniff`, it takes what no other role wants. */
export function raw<Message = Uint8Array, Data = unknown>(
  options: RawOptions<Message, Data>,
): Service {
  checkOptions("raw", options, { ...SOCKET_RULES, ...SHARING_RULES });
  const config = configure(options, "server");
  const { alpn, sniff } = options;
  return {
    name: "raw",
    bind: () => ({ alpn, sniff, accept: (wsi) => void new RawSocket(wsi, config) }),
  };
}

/** Listens on TCP, TLS or a Unix socket, and runs the handlers on each connection. */
export async function serve<Message = Uint8Array, Data = unknown>(
  options: ServeOptions<Message, Data>,
): Promise<Listener> {
  checkOptions("serve", options, { ...LISTEN_SETTING_RULES, ...SOCKET_RULES });
  const role = raw(pickOptions<SocketOptions<Message, Data>>(options, SOCKET_RULES));
  return await listen({ ...pickOptions(options, LISTEN_SETTING_RULES), roles: [role] });
}
