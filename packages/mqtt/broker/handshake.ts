import { UsageError } from "@netrole/core";
import { copyBytes } from "@netrole/core/internal";
import { type Connect, encodeConnack, readConnect, readVersion } from "../codec/control.ts";
import { MAX_PACKET_SIZE } from "../codec/packet_type.ts";
import { NO_PROPERTIES, type Properties } from "../codec/properties.ts";
import type { Reader } from "../codec/reader.ts";
import { describeReason, MqttError, Reason, refusal, violation } from "../codec/reason.ts";
import { ReceivedMessage } from "../message.ts";
import { notify } from "../notify.ts";
import { Topic } from "../topic.ts";
import { runExchange } from "./authentication.ts";
import { checkContent, topicVerdict } from "./inbound.ts";
import { isFailure, type Link } from "./link.ts";
import type { BrokerClient } from "./options.ts";
import { Parcel } from "./parcel.ts";
import { Session, type Will } from "./session.ts";

/** Takes a CONNECT: checks it, asks the hooks, and gives the client its session. */
export function receiveConnect(link: Link, body: Reader): void {
  link.greeted = true;
  link.version = readVersion(body);
  const connect = readConnect(body, link.version);
  if (connect.clientId === "" && !connect.clean && link.version === 4) {
    throw refusal(Reason.clientIdentifierNotValid);
  }
  const will = willOf(link, connect);
  const client = link.client = describeClient(link, connect);
  const { authenticate, authenticateStep, authorizePublish } = link.hub.settings;
  const identified = (proof: Properties): void => {
    if (!will || !authorizePublish) return admit(link, connect, will, proof);
    const { topic, payload, qos, retain } = will.parcel;
    const { properties } = connect.will!;
    const message = new ReceivedMessage(qos << 1 | +retain, topic, copyBytes(payload), properties);
    link.decide(authorizePublish(client, message), (permission) => {
      if (permission !== Reason.success) throw refusal(permission);
      admit(link, connect, will, proof);
    });
  };
  const { authenticationMethod, authenticationData } = connect.properties;
  if (authenticationMethod !== undefined) return runExchange(link, authenticationData, identified);
  if (authenticationData) throw violation("it sent authentication data without a method");
  // Naming no method must not be a way around the only hook that there is.
  const verdict = authenticate ? authenticate(client, connect.password) : !authenticateStep;
  link.decide(verdict, (identity) => {
    if (identity !== Reason.success) throw refusal(identity);
    identified(NO_PROPERTIES);
  });
}

function willOf(link: Link, { will }: Connect): Will | undefined {
  if (!will) return undefined;
  const topic = Topic.received(will.topic);
  const verdict = topicVerdict(link, topic) || checkContent(will.properties, will.payload);
  if (verdict !== Reason.success) throw refusal(verdict);
  const parcel = new Parcel(topic.name, topic.size, will.payload, will.qos, will.retain);
  return { parcel: parcel.describe(will.properties).own(), delay: will.properties.willDelay ?? 0 };
}

function describeClient(link: Link, { clientId, username, properties }: Connect): BrokerClient {
  return {
    id: clientId || `auto-${crypto.randomUUID()}`,
    username,
    version: link.version,
    properties,
    remoteAddress: link.wsi.remoteAddress,
    tls: link.wsi.tls,
    data: undefined,
    disconnect(reasonCode: number = Reason.administrativeAction): void {
      if (!isFailure(reasonCode)) {
        const message = "disconnect: a reason code must be a failure, from 0x80 to 0xff.";
        throw new UsageError("invalid_argument", message);
      }
      const message = `The broker ended the connection: ${describeReason(reasonCode)}.`;
      link.refuse(new MqttError(reasonCode, message), "local");
    },
  };
}

function admit(link: Link, connect: Connect, will: Will | undefined, proof: Properties): void {
  const { hub, version } = link;
  const { settings, sessions } = hub;
  const client = link.client!;
  if (!sessions.has(client.id) && sessions.size >= settings.maxSessions) {
    throw refusal(Reason.quotaExceeded);
  }
  const message = "Another connection took the session over, with the same client identifier.";
  sessions.get(client.id)?.link?.refuse(new MqttError(Reason.sessionTakenOver, message), "none");
  // Its filters, and the messages that they gathered, were allowed to its owner and nobody else.
  const guarded = settings.authenticate ?? settings.authenticateStep ?? settings.authorizeSubscribe;
  const held = sessions.get(client.id);
  if (connect.clean || (guarded && held?.owner !== client.username)) held?.end();

  const { sessionExpiry = version === 5 || connect.clean ? 0 : Infinity } = connect.properties;
  const expiry = Math.min(sessionExpiry, settings.maxSessionExpiry);
  const resumed = sessions.get(client.id);
  const session = link.session = resumed ?? new Session(hub, client.id, expiry);
  sessions.set(client.id, session);
  session.owner = client.username;
  session.renew(expiry, will);
  hub.figures.connected++;

  link.window = Math.min(connect.properties.receiveMaximum ?? 0xffff, settings.maxInflight);
  link.peerMaxPacketSize = Math.min(
    connect.properties.maximumPacketSize ?? Infinity,
    MAX_PACKET_SIZE,
  );
  link.patience = connect.keepAlive * 1.5 || Infinity;
  link.wsi.setTimeout(link.patience);
  const properties: Properties = {
    ...proof,
    receiveMaximum: settings.maxInflight,
    maximumPacketSize: settings.maxPacketSize,
    topicAliasMaximum: settings.maxTopicAliases,
    assignedClientIdentifier: connect.clientId ? undefined : client.id,
    sessionExpiry: expiry === sessionExpiry ? undefined : expiry,
  };
  const sessionPresent = resumed !== undefined;
  link.answer(encodeConnack(version, { sessionPresent, reasonCode: Reason.success, properties }));
  session.attach(link);
  const { onConnect } = settings;
  if (onConnect) hub.context.defer(() => notify(hub.context, "onConnect", () => onConnect(client)));
}
