/**
 * Bytes that are sent to many connections, such as a published message once it is framed. They are
 * stored once, however many connections are still to send them.
 */
export class SharedBytes {
  /** The bytes. They must never change. */
  readonly bytes: Uint8Array;

  /** Takes `bytes` over, without copying. */
  constructor(bytes: Uint8Array) {
    this.bytes = bytes;
  }
}
