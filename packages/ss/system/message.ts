import { type Binary, UsageError } from "@netrole/core";
import { decodeUtf8, encodeUtf8, viewBytes } from "@netrole/core/internal";

/** The stream type of system messages. Every policy has it without saying so. */
export const SYSTEM_STREAM = "_lws_smd";

/** The classes of system messages, as bits. The eight from `user` up are the application's. */
export const MessageClass = {
  interaction: 1,
  state: 2,
  network: 4,
  metrics: 8,
  user: 0x100_0000,
} as const;

/** A message starts with its class and its time, each as 64 bits, big-endian. */
export const HEADER_SIZE = 16;
/** libwebsockets' `LWS_SMD_MAX_PAYLOAD`, which its clients count on. */
export const MAX_PAYLOAD = 384;

/** A system message, taken apart. */
export interface SystemMessage {
  /** Its {@linkcode MessageClass}. */
  readonly class: number;
  /** When it was sent, in milliseconds on the clock of the context that holds the policy. */
  readonly time: number;
  /** Its payload. */
  readonly bytes: Uint8Array;
  /** The payload as UTF-8. */
  text(): string;
  /** The payload as JSON. */
  json(): unknown;
}

/** The bytes to send on a system stream. An object goes as JSON. The payload takes 384 bytes. */
export function encodeSystemMessage(
  messageClass: number,
  payload: string | Binary | Readonly<Record<string, unknown>>,
): Uint8Array {
  if (!Number.isInteger(messageClass) || messageClass < 1 || messageClass > 0xffff_ffff) {
    throw new UsageError("invalid_argument", `A class is a 32-bit mask, not ${messageClass}.`);
  }
  const bytes = typeof payload === "string"
    ? encodeUtf8(payload)
    : viewBytes(payload as Binary) ?? encodeUtf8(JSON.stringify(payload));
  if (bytes.length > MAX_PAYLOAD) {
    const message = `A system message holds up to ${MAX_PAYLOAD} bytes, not ${bytes.length}.`;
    throw new UsageError("invalid_argument", message);
  }
  const message = new Uint8Array(HEADER_SIZE + bytes.length);
  new DataView(message.buffer).setUint32(4, messageClass);
  message.set(bytes, HEADER_SIZE);
  return message;
}

/** Takes apart one whole message of a system stream. */
export function decodeSystemMessage(message: Uint8Array): SystemMessage {
  if (message.length < HEADER_SIZE) {
    const text = `A system message has a ${HEADER_SIZE}-byte header. This is shorter.`;
    throw new UsageError("invalid_argument", text);
  }
  const header = new DataView(message.buffer, message.byteOffset, HEADER_SIZE);
  const text = (): string => decodeUtf8(message, HEADER_SIZE, message.length);
  return {
    class: header.getUint32(4),
    time: Number(header.getBigUint64(8)) / 1000,
    bytes: message.subarray(HEADER_SIZE),
    text,
    json: () => JSON.parse(text()),
  };
}
