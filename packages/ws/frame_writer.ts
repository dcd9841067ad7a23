import type { SendResult, Wsi } from "@netrole/core";
import { BINARY, CONTINUATION, FIN, TEXT } from "./frame.ts";
import type { Session } from "./session.ts";
import type { Socket } from "./socket.ts";

/** A socket, for a caller that frames all of its messages itself and keeps them in order. */
export interface FrameWriter {
  /** The connection or stream beneath it. */
  readonly wsi: Wsi;
  /** Whether it still takes frames. */
  readonly isOpen: boolean;
  /** Sends bytes as one frame, uncompressed. Those of a text message must add up to UTF-8. */
  sendFragment(bytes: Uint8Array, text: boolean, start: boolean, end: boolean): SendResult;
}

/** The way to send a socket's messages frame by frame, with no promise and no decoding. */
export function frameWriter(socket: Socket): FrameWriter {
  return new SessionWriter(socket as unknown as Session);
}

// A literal with a getter would be a dictionary to V8, and each use of it a look-up.
class SessionWriter implements FrameWriter {
  readonly wsi: Wsi;
  readonly #session: Session;

  constructor(session: Session) {
    this.wsi = session.wsi;
    this.#session = session;
  }

  get isOpen(): boolean {
    return this.#session.isOpen;
  }

  sendFragment(bytes: Uint8Array, text: boolean, start: boolean, end: boolean): SendResult {
    const opcode = start ? text ? TEXT : BINARY : CONTINUATION;
    return this.#session.sendFrame(opcode | (end ? FIN : 0), bytes);
  }
}
