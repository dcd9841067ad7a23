import type { CloseReason, Role, Wsi } from "@netrole/core";
import {
  checkOptions,
  type Choice,
  type Connection,
  type Loop,
  type LoopSite,
  selectRole,
  timedOut,
} from "@netrole/core/internal";
import { type ClientHello, readClientHello } from "./client_hello.ts";
import { loadCredentials } from "./credentials.ts";
import type { Credentials } from "./engine.ts";
import { Alert, alertRecord } from "./failure.ts";
import { type LayerSettings, TlsLayer } from "./layer.ts";
import { HANDSHAKE_TIMEOUT, TLS_SERVER_RULES, type TlsServerOptions } from "./options.ts";

/** A server's certificate and settings, which can be replaced while it serves. */
export class ServerTls {
  /** What new sessions are made from. */
  credentials!: Credentials;
  /** What their layers share. */
  settings!: LayerSettings;
  readonly #loop: Loop;

  /** Loads the certificate and key. It throws if they cannot be used. */
  constructor(loop: Loop, options: TlsServerOptions) {
    this.#loop = loop;
    this.replace(options);
  }

  /** If this throws, nothing has changed. */
  replace(options: TlsServerOptions): void {
    checkOptions("tls", options, TLS_SERVER_RULES);
    const loaded = loadCredentials(this.#loop, options, true);
    const { handshakeTimeout, trace, keylog = loaded.keylog } = options;
    this.credentials?.free();
    this.credentials = loaded.credentials;
    this.settings = { handshakeTimeout, trace, keylog };
  }
}

/** A site, and all that it takes to hand it a connection. */
export interface Destination extends Choice {
  readonly site: LoopSite;
  readonly tls: ServerTls | undefined;
}

/** Where the connections of a port with TLS may go. */
export interface Destinations {
  /** The listener's own site. */
  readonly main: Destination;
  /** Whether connections that are not TLS go to `main`, rather than being refused. */
  readonly allowPlain: boolean;
  match(serverName: string | undefined): Destination;
}

/**
 * The first role on a port with TLS. It reads the ClientHello before any engine does, so that each
 * site has its own versions, ciphers, client authorities and tickets, whatever the engine.
 */
export const helloRole: Role<Destinations> = {
  name: "tls",

  open(wsi: Wsi<Destinations>): void {
    const { allowPlain, main } = wsi.data;
    wsi.setTimeout(allowPlain ? main.sniffTimeout : helloTimeout(main));
  },

  data(wsi: Wsi<Destinations>, bytes: Uint8Array): number {
    const hello = readClientHello(bytes);
    if (typeof hello === "object") {
      accept(wsi as Connection<Destinations>, hello);
    } else if (hello === "malformed") {
      refuse(wsi, Alert.decodeError, "tls_failed", "The ClientHello is malformed or too large.");
    } else if (hello === "not_tls") {
      if (wsi.data.allowPlain) wsi.become(selectRole, wsi.data.main);
      else wsi.close(NOT_TLS);
    }
    return 0;
  },

  end: (wsi) => giveUp(wsi, selectRole.end!),

  timeout(wsi: Wsi<Destinations>): void {
    const { allowPlain, main } = wsi.data;
    const reason = allowPlain
      ? timedOut("the TLS handshake", "sniffTimeout", main.sniffTimeout)
      : timedOut("the TLS handshake", "handshakeTimeout", helloTimeout(main));
    giveUp(wsi, selectRole.timeout!, reason);
  },
};

const NOT_TLS: CloseReason = {
  code: "not_tls",
  fault: "peer",
  message: 'The client did not start with TLS. "allowPlain" serves both kinds on one port.',
};

function helloTimeout({ tls }: Destination): number {
  return tls?.settings.handshakeTimeout ?? HANDSHAKE_TIMEOUT;
}

/** A TLS client speaks first, so one that has said nothing is plain, and is told of the `event`. */
function giveUp(
  wsi: Wsi<Destinations>,
  event: (wsi: Wsi<Choice>) => void,
  reason?: CloseReason,
): void {
  if (!wsi.data.allowPlain || wsi.unread > 0) return wsi.close(reason);
  const plain = wsi.become<Choice>(selectRole, wsi.data.main);
  if (plain.role === selectRole) event(plain);
}

function accept(wsi: Connection<Destinations>, { serverName, alpn }: ClientHello): void {
  const destination = wsi.data.match(serverName);
  const { site, tls, acceptors } = destination;
  if (!tls) {
    const message = `No site is named ${JSON.stringify(serverName ?? "")}.`;
    return refuse(wsi, Alert.unrecognizedName, "unknown_server_name", message);
  }
  const chosen = acceptors.find((acceptor) => acceptor.alpn && alpn.includes(acceptor.alpn));
  const carrier = wsi as Connection;
  const layer = new TlsLayer(
    carrier,
    site,
    tls.settings,
    serverName,
    selectRole as Role,
    destination,
  );
  layer.start(tls.credentials.accept(layer, chosen?.alpn));
}

function refuse(wsi: Wsi, alert: number, code: string, message: string): void {
  wsi.write(alertRecord(alert));
  wsi.close({ code, fault: "peer", message });
}
