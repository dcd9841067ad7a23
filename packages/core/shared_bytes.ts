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

/**
 * Buffers that will never change and are sent again and again, such as cached files. A driver may
 * keep its own copy of one, where that is cheaper to send from.
 */
export const STEADY_BUFFERS: WeakSet<ArrayBufferLike> = new WeakSet();
