import type { CloseReason, Role, Wsi } from "@netrole/core";
import { DONE, timedOut } from "@netrole/core/internal";
import { PING_RESPONSE, readOutcome } from "../codec/control.ts";
import { type PacketSink, readPackets } from "../codec/framing.ts";
import * as type from "../codec/packet_type.ts";
import type { Reader } from "../codec/reader.ts";
import { closeReason, MqttError, peerError, Reason, violation } from "../codec/reason.ts";
import { receiveAuth } from "./authentication.ts";
import { receiveConnect } from "./handshake.ts";
import { receivePublish, receivePubrel } from "./inbound.ts";
import { Link } from "./link.ts";
import type { Session } from "./session.ts";
import { receiveSubscribe, receiveUnsubscribe } from "./subscribing.ts";

/** Room for five strings of the greatest length and properties, and all that a stranger gets. */
const MAX_CONNECT_SIZE = 512 * 1024;

const VANISHED: CloseReason = {
  code: "unexpected_end",
  fault: "peer",
  message: "The client closed the connection without a DISCONNECT.",
};

/** A link that reads packets. */
export class ReadingLink extends Link implements PacketSink {
  get reading(): boolean {
    return this.wsi.reading;
  }

  get maxPacketSize(): number {
    const { maxPacketSize } = this.hub.settings;
    return this.session ? maxPacketSize : Math.min(maxPacketSize, MAX_CONNECT_SIZE);
  }

  packet(header: number, body: Reader): void {
    const { session } = this;
    const kind = header >> 4;
    if (kind === type.AUTH && this.version === 5) return receiveAuth(this, body);
    if (!session) {
      if (this.greeted) throw violation("it did not answer the challenge");
      if (kind !== type.CONNECT) throw violation("its first packet is not a CONNECT");
      return receiveConnect(this, body);
    }
    switch (kind) {
      case type.PUBLISH:
        return receivePublish(this, session, header, body);
      case type.PUBACK:
      case type.PUBREC:
      case type.PUBREL:
      case type.PUBCOMP: {
        const id = body.packetId();
        const { reasonCode } = readOutcome(body, this.version, kind);
        if (kind === type.PUBREL) return receivePubrel(this, session, id);
        return session.acknowledge(kind, id, reasonCode);
      }
      case type.SUBSCRIBE:
        return receiveSubscribe(this, session, body);
      case type.UNSUBSCRIBE:
        return receiveUnsubscribe(this, session, body);
      case type.PINGREQ:
        body.finish();
        return void this.output.write(PING_RESPONSE);
      case type.DISCONNECT:
        return receiveDisconnect(this, session, body);
      default:
        throw violation(`a client may not send a packet of type ${kind} now`);
    }
  }
}

function receiveDisconnect(link: Link, session: Session, body: Reader): void {
  const { reasonCode, properties } = readOutcome(body, link.version, type.DISCONNECT);
  const { sessionExpiry } = properties;
  if (sessionExpiry !== undefined) {
    if (sessionExpiry > 0 && !link.client!.properties.sessionExpiry) {
      throw violation("it asked on leaving for a session that it did not ask for on coming");
    }
    session.expiry = Math.min(sessionExpiry, link.hub.settings.maxSessionExpiry);
  }
  if (reasonCode === Reason.success) session.setWill(undefined);
  if (reasonCode === Reason.success || reasonCode === Reason.disconnectWithWill) link.end(DONE);
  else link.end(closeReason(peerError("The client left", reasonCode, properties), "peer"));
}

/** Ends a connection because the broker or its listener is closing. */
export function dismiss(link: Link): void {
  const reasonCode = link.session ? Reason.serverShuttingDown : Reason.serverUnavailable;
  link.refuse(new MqttError(reasonCode, "The broker is shutting down."), "none");
}

/** The broker's side of a connection. */
export const brokerRole: Role<ReadingLink> = {
  name: "mqtt",

  open(wsi: Wsi<ReadingLink>): void {
    const { hub } = wsi.data;
    hub.links.add(wsi.data);
    wsi.limits = hub.limits;
    wsi.setTimeout(hub.settings.handshakeTimeout);
    if (hub.closing) dismiss(wsi.data);
  },

  data(wsi: Wsi<ReadingLink>, bytes: Uint8Array): number {
    const link = wsi.data;
    if (link.session) wsi.setTimeout(link.patience);
    try {
      const consumed = readPackets(bytes, link);
      link.keepPaceWithStore();
      return consumed;
    } catch (error) {
      link.fail(error);
      return bytes.length;
    }
  },

  writable: (wsi) => wsi.data.session?.pump(),

  timeout(wsi: Wsi<ReadingLink>): void {
    const link = wsi.data;
    const { hookTimeout, handshakeTimeout } = link.hub.settings;
    if (link.waitingFor === "store") return wsi.abort();
    if (link.waitingFor === "hook") {
      const { message } = timedOut("a hook", "hookTimeout", hookTimeout);
      return link.refuse(new MqttError(Reason.serverBusy, message), "local");
    }
    if (!link.session) return link.end(timedOut("CONNECT", "handshakeTimeout", handshakeTimeout));
    // A congested client is not read, so its silence proves nothing. "sendTimeout" watches it.
    if (wsi.congested) return wsi.setTimeout(link.patience);
    const message = `The client sent nothing for ${link.patience} ms, despite its keep alive.`;
    link.refuse(new MqttError(Reason.keepAliveTimeout, message), "peer");
  },

  end: (wsi) => wsi.data.end(VANISHED),

  drain: (wsi) => dismiss(wsi.data),

  closed(wsi: Wsi<ReadingLink>, reason: CloseReason): void {
    wsi.data.end(reason);
    wsi.data.hub.links.delete(wsi.data);
  },
};
