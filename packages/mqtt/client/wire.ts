import { type CloseReason, createLimits, type Role, type Wsi } from "@netrole/core";
import { messageOf, timedOut } from "@netrole/core/internal";
import {
  type Connack,
  encodeOutcome,
  type Outcome,
  PING_REQUEST,
  readConnack,
  readListing,
  readOutcome,
} from "../codec/control.ts";
import { type PacketSink, readPackets } from "../codec/framing.ts";
import * as type from "../codec/packet_type.ts";
import { NO_PROPERTIES } from "../codec/properties.ts";
import type { Reader } from "../codec/reader.ts";
import { closeReason, MqttError, peerError, Reason, violation } from "../codec/reason.ts";
import { errorFor } from "./errors.ts";
import type { Session } from "./session.ts";

const VANISHED: CloseReason = {
  code: "unexpected_end",
  fault: "peer",
  message: "The broker closed the connection.",
};

/** One connection to the broker. */
export class Wire implements PacketSink {
  readonly session: Session;
  readonly maxPacketSize: number;
  /** Resolves once the broker has accepted the connection, or with why that never happened. */
  readonly greeted = Promise.withResolvers<CloseReason | undefined>();
  readonly gone = Promise.withResolvers<void>();
  wsi: Wsi | undefined;
  accepted = false;
  /** Whether anything has arrived since the last ping. */
  heard = true;
  /** Settles when the broker has decided on authenticating again, while that goes on. */
  renewal: PromiseWithResolvers<Outcome> | undefined;
  #keepAlive = Infinity;
  /** Milliseconds to the next ping, from when the answer to the last one is due. */
  #rest = 0;
  #over = false;

  constructor(session: Session) {
    this.session = session;
    this.maxPacketSize = session.settings.maxPacketSize;
  }

  get reading(): boolean {
    return this.wsi!.reading;
  }

  packet(header: number, body: Reader): void {
    const { inbound, outbound, filters, settings: { version } } = this.session;
    const kind = header >> 4;
    if (!this.accepted && kind !== type.CONNACK && kind !== type.AUTH && kind !== type.DISCONNECT) {
      throw violation("its first packet is not a CONNACK");
    }
    switch (kind) {
      case type.PUBLISH:
        return inbound.receivePublish(header, body);
      case type.PUBACK:
      case type.PUBREC:
      case type.PUBREL:
      case type.PUBCOMP: {
        const id = body.packetId();
        const outcome = readOutcome(body, version, kind);
        if (kind === type.PUBREL) return inbound.receivePubrel(id);
        return outbound.acknowledge(kind, id, outcome);
      }
      case type.SUBACK:
      case type.UNSUBACK: {
        const listing = readListing(body, version, kind, (reader) => reader.byte());
        return filters.acknowledge(kind === type.SUBACK, listing);
      }
      case type.PINGRESP:
        return body.finish();
      case type.CONNACK:
        return this.#greet(readConnack(body, version));
      case type.AUTH:
        return this.#authenticate(readOutcome(body, version, kind));
      case type.DISCONNECT: {
        const { reasonCode, properties } = readOutcome(body, version, kind);
        const error = peerError("The broker ended the connection", reasonCode, properties);
        return this.end(closeReason(error, "peer"));
      }
      default:
        throw violation(`a broker may not send a packet of type ${kind}`);
    }
  }

  /** Starts enhanced authentication again (MQTT 5 §4.12.1). */
  reauthenticate(data: Uint8Array | undefined): Promise<Outcome> {
    this.#sendAuth(Reason.reauthenticate, data);
    return (this.renewal = Promise.withResolvers()).promise;
  }

  /** A ping, or the answer to one, is due. */
  tick(): void {
    const wsi = this.wsi!;
    const wait = Math.min(this.session.settings.pongTimeout ?? Infinity, this.#keepAlive);
    // Silence proves nothing while the connection is not read, or the ping has not left.
    if (!this.heard && wsi.reading && wsi.buffered === 0) {
      const option = wait < this.#keepAlive ? "pongTimeout" : "keepAlive";
      return this.end(timedOut("the broker to answer a ping", option, wait), true);
    }
    if (this.#rest > 0) {
      wsi.setTimeout(this.#rest);
      this.#rest = 0;
      return;
    }
    this.heard = wsi.buffered > 0 || !wsi.reading;
    wsi.write(PING_REQUEST);
    wsi.setTimeout(wait);
    this.#rest = this.#keepAlive - wait;
  }

  /** Tells the broker what went wrong, as far as the version allows, and ends the connection. */
  refuse(error: MqttError): void {
    // In MQTT 3.1.1 a DISCONNECT would say that all is well, and call the will off.
    if (this.session.settings.version === 5) {
      const outcome = { reasonCode: error.reasonCode, properties: NO_PROPERTIES };
      this.wsi!.write(encodeOutcome(5, type.DISCONNECT, outcome));
    }
    this.end(closeReason(error, error.reasonCode === Reason.quotaExceeded ? "local" : "peer"));
  }

  /** Ends the connection. The session hears at once, not when the socket has finished closing. */
  end(reason: CloseReason, cut: boolean = false): void {
    if (cut) this.wsi?.abort(reason);
    else this.wsi?.close(reason);
    if (this.#over) return;
    this.#over = true;
    this.renewal?.reject(errorFor(reason));
    if (this.accepted) this.session.disconnected(reason);
    else this.greeted.resolve(reason);
  }

  open(wsi: Wsi): void {
    this.wsi = wsi;
    if (this.#over) return wsi.abort();
    const { settings, referenced } = this.session;
    wsi.limits = createLimits({ ...settings, maxUnread: settings.maxPacketSize });
    if (!referenced) wsi.unref();
    wsi.write(this.session.greeting());
  }

  #greet(connack: Connack): void {
    if (this.accepted) throw violation("it sent a second CONNACK");
    const { reasonCode, properties } = connack;
    if (reasonCode !== Reason.success) {
      const { settings } = this.session;
      const old = reasonCode === Reason.unsupportedProtocolVersion && settings.version === 5;
      const error = peerError("The broker refused the connection", reasonCode, properties);
      if (old) error.message += ' For a broker of MQTT 3.1.1, set "version" to 4.';
      return this.end(closeReason(error, "peer"));
    }
    this.accepted = true;
    const { serverKeepAlive = this.session.settings.keepAlive } = properties;
    this.wsi!.setTimeout(this.#keepAlive = Math.ceil(serverKeepAlive / 1000) * 1000 || Infinity);
    this.greeted.resolve(undefined);
    this.session.connected(this.wsi!, connack);
  }

  #sendAuth(reasonCode: number, authenticationData: Uint8Array | undefined): void {
    const { authenticationMethod } = this.session.settings.properties!;
    const properties = { authenticationMethod, authenticationData };
    this.wsi!.write(encodeOutcome(5, type.AUTH, { reasonCode, properties }));
  }

  #authenticate(outcome: Outcome): void {
    const { reasonCode, properties } = outcome;
    if (this.renewal && reasonCode === Reason.success) {
      this.renewal.resolve(outcome);
      return this.renewal = undefined;
    }
    const { settings, context } = this.session;
    const method = settings.properties?.authenticationMethod;
    const expected = reasonCode === Reason.continueAuthentication && settings.onAuth &&
      method !== undefined && properties.authenticationMethod === method;
    if (!expected) throw violation('it sent an AUTH that "onAuth" is not set up to answer');
    const wsi = this.wsi!;
    wsi.pause();
    (async (): Promise<void> => {
      this.#sendAuth(reasonCode, await settings.onAuth!(properties.authenticationData));
      wsi.resume();
    })().catch((error) => {
      context.report(error, "the MQTT onAuth hook");
      this.refuse(new MqttError(Reason.unspecifiedError, `"onAuth" failed: ${messageOf(error)}`));
    });
  }
}

/** The client's side of a connection. */
export const clientRole: Role<Wire> = {
  name: "mqtt client",

  open: (wsi) => wsi.data.open(wsi as Wsi),

  data(wsi: Wsi<Wire>, bytes: Uint8Array): number {
    wsi.data.heard = true;
    try {
      return readPackets(bytes, wsi.data);
    } catch (error) {
      if (!(error instanceof MqttError)) throw error;
      wsi.data.refuse(error);
      return bytes.length;
    }
  },

  writable({ data: { session } }: Wsi<Wire>): void {
    session.filters.pump();
    session.outbound.writable();
  },

  timeout: (wsi) => wsi.data.tick(),

  end: (wsi) => wsi.data.end(VANISHED),

  // The context closes the client itself, which first sends what it has queued.
  drain(): void {},

  closed(wsi: Wsi<Wire>, reason: CloseReason): void {
    wsi.data.end(reason);
    wsi.data.gone.resolve();
  },
};
