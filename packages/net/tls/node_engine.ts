import { Buffer } from "node:buffer";
import { constants } from "node:crypto";
import { versions } from "node:process";
import type { Duplex } from "node:stream";
import {
  connect,
  type ConnectionOptions,
  createSecureContext,
  createServer,
  type SecureContext,
  type SecureContextOptions,
  type Server,
  type TLSSocket,
} from "node:tls";
import { messageOf } from "@netrole/core/internal";
import type { Credentials, Session, TlsConfig, TlsEngine } from "./engine.ts";
import { NodeSession } from "./node_session.ts";

/** Other runtimes build `node:tls` on other libraries, and ignore some of its options. */
const ON_NODE = !versions.deno && !versions.bun;

/** TLS by the runtime's `node:tls`, over a stream in memory. */
export const nodeEngine: TlsEngine = {
  name: "this runtime's node:tls",

  unsupported({ server, ciphers, curves, keylog, resume }: TlsConfig): keyof TlsConfig | undefined {
    if (ON_NODE) return undefined;
    if (ciphers !== undefined) return "ciphers";
    if (curves !== undefined) return "curves";
    // There, a server always offers to resume, and a client never does.
    if (resume === !server) return "resume";
    return keylog ? "keylog" : undefined;
  },

  load(config: TlsConfig): Credentials {
    const { chain, key, ca, minVersion, maxVersion, ciphers, curves, verify } = config;
    const options: SecureContextOptions = {
      ...(key === undefined ? {} : { cert: chain.join(""), key }),
      ...(ca && { ca: [...ca], allowPartialTrustChain: true }),
      minVersion,
      maxVersion,
      ciphers,
      ecdhCurve: curves,
      secureOptions: config.resume === false ? constants.SSL_OP_NO_TICKET : undefined,
    };
    const secureContext = loadContext(options);
    // A server that has a list refuses clients that offer only other protocols, so there is one
    // for each protocol that gets picked, and one for none.
    const servers = new Map<string | undefined, Server>();

    return {
      accept(events, alpn): Session {
        const server = servers.get(alpn) ?? createServer({
          ...options,
          ...(alpn === undefined ? {} : { ALPNProtocols: [alpn] }),
          requestCert: verify !== "none",
          rejectUnauthorized: verify === "required",
          allowHalfOpen: true,
          // None, as 0 means the default. The layer has its own, and Deno's would outlive a failure.
          handshakeTimeout: -1,
        });
        // Bun reports to the server itself and not to its heir, so there each has its own.
        if (!versions.bun) servers.set(alpn, server);
        const session = new NodeSession(events, verify);
        handOver(server, session.wire, (event, first, second) => {
          if (event === "secureConnection") session.secure(session.adopt(first as TLSSocket));
          if (event === "tlsClientError") session.fail(first as Error, second as TLSSocket);
          if (event === "keylog") events.keylog(String(first).trimEnd());
        }, config.keylog);
        return session;
      },

      connect(events, { name, serverName, alpn, ticket }): Session {
        const session = new NodeSession(events, verify);
        const socket = session.adopt(connect({
          ...options,
          secureContext,
          socket: session.wire,
          host: name,
          servername: serverName,
          ...(alpn.length > 0 && { ALPNProtocols: [...alpn] }),
          session: ticket && Buffer.from(ticket),
          // The session refuses it instead, while it can still see what is wrong with it.
          rejectUnauthorized: false,
          allowHalfOpen: true,
        } as ConnectionOptions));
        socket.once("secureConnect", () => session.secure(socket, ticket));
        if (ON_NODE) socket.on("session", (next) => session.keep(next));
        if (config.keylog) socket.on("keylog", (line) => events.keylog(String(line).trimEnd()));
        return session;
      },

      free(): void {},
    };
  },
};

function loadContext(options: SecureContextOptions): SecureContext {
  try {
    return createSecureContext(options);
  } catch (cause) {
    const message = messageOf(cause);
    const option = /cipher/.test(message) ? '"ciphers"' : /curve/.test(message) && '"curves"';
    throw new Error(`node:tls refuses ${option || "the options"}: ${message}`, { cause });
  }
}

/**
 * Gives `server` a connection, and `listener` the events about that connection alone. Only a
 * `tls.Server` verifies clients, and its events do not say which stream they are about, so each
 * connection goes through its own heir of the server.
 */
function handOver(
  server: Server,
  wire: Duplex,
  listener: (event: string, first: unknown, second: unknown) => void,
  keylog: boolean,
): void {
  if (keylog && server.listenerCount("keylog") === 0) server.on("keylog", () => {});
  const { emit } = server;
  const heir = Object.assign(versions.bun ? server : Object.create(server), { emit: listener });
  Reflect.apply(emit, heir, ["connection", wire]);
}
