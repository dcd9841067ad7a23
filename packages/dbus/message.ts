import type { Rule } from "@netrole/core/internal";
import type { Lease } from "./lease.ts";
import { valid } from "./names.ts";

/** The kinds of message, by the names that match rules use. */
export type MessageType = "method_call" | "method_return" | "error" | "signal";

/** A message that was received. A field that it does not have is `undefined`. */
export interface Message<Args extends unknown[] = unknown[]> {
  /** Its kind. */
  readonly type: MessageType;
  /** Its number among its sender's messages. */
  readonly serial: number;
  /** The serial of the call that it answers. */
  readonly replySerial: number | undefined;
  /** The sender's unique name. A bus fills it in; without a bus it is only the peer's word. */
  readonly sender: string | undefined;
  /** The name that it was sent to. */
  readonly destination: string | undefined;
  /** The object that is called, or that signals. */
  readonly path: string | undefined;
  /** The interface of the method or signal. */
  readonly interface: string | undefined;
  /** The name of the method or signal. */
  readonly member: string | undefined;
  /** The name of the error. */
  readonly errorName: string | undefined;
  /** The types of `args`. */
  readonly signature: string;
  /** Its values. */
  readonly args: Args;
  /** The caller wants no reply. */
  readonly noReply: boolean;
  /** The caller is willing to wait while the user is asked for authorization. */
  readonly interactive: boolean;
}

/** A message as it is read, with what only this package needs of it. */
export type Received = { -readonly [Name in keyof Message]: Message[Name] } & {
  /** Roughly the bytes of memory that its values hold. */
  size: number;
  descriptorCount: number;
  lease: Lease | undefined;
};

/** The header fields of a message that is sent. */
export type Fields = {
  readonly [Name in "replySerial" | TextField["name"]]?: Message[Name];
};

// The specification's "Message Format".
export const LITTLE_ENDIAN = 0x6c, BIG_ENDIAN = 0x42, PROTOCOL_VERSION = 1, FIXED_HEADER = 16;
export const METHOD_CALL = 1, METHOD_RETURN = 2, ERROR = 3, SIGNAL = 4;
export const NO_REPLY_EXPECTED = 1, NO_AUTO_START = 2, ALLOW_INTERACTIVE_AUTHORIZATION = 4;
export const REPLY_SERIAL = 5, UNIX_FDS = 9;

/** A header field that holds text. */
export interface TextField {
  readonly name:
    | "path"
    | "interface"
    | "member"
    | "errorName"
    | "destination"
    | "sender"
    | "signature";
  readonly code: number;
  readonly type: "o" | "s" | "g";
  readonly rule: Rule;
}

export const TEXT_FIELDS: readonly TextField[] = [
  { name: "path", code: 1, type: "o", rule: valid.path },
  { name: "interface", code: 2, type: "s", rule: valid.interface },
  { name: "member", code: 3, type: "s", rule: valid.member },
  { name: "errorName", code: 4, type: "s", rule: valid.interface },
  { name: "destination", code: 6, type: "s", rule: valid.busName },
  { name: "sender", code: 7, type: "s", rule: valid.busName },
  // It is checked when the body is.
  { name: "signature", code: 8, type: "g", rule: () => undefined },
];
