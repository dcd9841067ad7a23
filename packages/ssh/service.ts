import type { CloseReason, Service } from "@netrole/core";
import { checkOptions, encodeUtf8, pickOptions } from "@netrole/core/internal";
import { listen, type Listener, type ListenSettings } from "@netrole/net";
import { LISTEN_SETTING_RULES } from "@netrole/net/internal";
import { SshConnection } from "./connection.ts";
import { configure, SSH_RULES, type SshOptions } from "./options.ts";

/** Options for {@linkcode serve}. */
export interface ServeOptions<Data = unknown> extends SshOptions<Data>, ListenSettings {}

const GREETING = encodeUtf8("SSH-");

const CROWDED: CloseReason = {
  code: "too_many_connections",
  fault: "local",
  message: 'Too many connections have not logged in. "maxUnauthenticated" sets the limit.',
};

/**
 * The SSH role, for a listener's `roles`. Beside other roles it takes the connections that start
 * with `SSH-`. It opens the host key at once, and throws a `HostKeyError` if it cannot.
 */
export function ssh<Data = unknown>(options: SshOptions<Data>): Service {
  checkOptions("ssh", options, SSH_RULES);
  const config = configure(options as SshOptions);
  return {
    name: "ssh",
    bind: () => ({
      // Some clients wait for the server to speak first.
      lastResort: true,
      sniff(bytes) {
        if (GREETING.some((byte, at) => at < bytes.length && bytes[at] !== byte)) return false;
        return bytes.length >= GREETING.length || undefined;
      },
      accept(wsi) {
        if (config.unauthenticated < config.maxUnauthenticated) new SshConnection(wsi, config);
        else wsi.abort(CROWDED);
      },
    }),
  };
}

/** Listens, and serves SSH alone. */
export async function serve<Data = unknown>(options: ServeOptions<Data>): Promise<Listener> {
  checkOptions("serve", options, { ...LISTEN_SETTING_RULES, ...SSH_RULES });
  const role = ssh(pickOptions<SshOptions>(options as SshOptions, SSH_RULES));
  return await listen({ ...pickOptions(options, LISTEN_SETTING_RULES), roles: [role] });
}
