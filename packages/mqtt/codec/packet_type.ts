/** The protocol level: 4 is MQTT 3.1.1, and 5 is MQTT 5. */
export type Version = 4 | 5;

/** At most once (0), at least once (1) or exactly once (2). */
export type QoS = 0 | 1 | 2;

export const CONNECT = 1, CONNACK = 2, PUBLISH = 3, PUBACK = 4, PUBREC = 5, PUBREL = 6;
export const PUBCOMP = 7, SUBSCRIBE = 8, SUBACK = 9, UNSUBSCRIBE = 10, UNSUBACK = 11;
export const PINGREQ = 12, PINGRESP = 13, DISCONNECT = 14, AUTH = 15;

/** A will is no packet, but has properties as if it were one. It takes the reserved type. */
export const WILL = 0;

/** The flags of a PUBLISH, beside its QoS. */
export const RETAIN = 1, DUP = 8;

/** The largest packet that a remaining length can describe. */
export const MAX_PACKET_SIZE = 268_435_460;

/** The first byte of any packet but a PUBLISH (MQTT 5 §2.1.3). */
export function headerOf(type: number): number {
  return type << 4 | (type === PUBREL || type === SUBSCRIBE || type === UNSUBSCRIBE ? 2 : 0);
}
