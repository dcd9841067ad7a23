import type { SendResult, Wsi } from "@netrole/core";
import { BINARY, CONTINUATION, FIN, TEXT } from "./frame.ts";
import type { Session } from "./session.ts";
import type { Socket } from "./socket.ts";

/** A socket, for a caller that frames all of its messages itself and keeps them in order. */
export interface FrameWriter {
  readonly wsi: Wsi;
  readonly isOpen: boolean;
  /** Sends bytes as one frame, uncompressed. Those of a text message must add up to UTF-8. */
  sendFragment(bytes: Uint8Array, text: boolean, start: boolean, end: boolean): SendResult;
}

/** The way to send a socket's messages frame by frame, with no promise and no decoding. */
export function frameWriter(socket: Socket): FrameWriter {
  const session = socket as unknown as Session;
  return {
    wsi: session.wsi,
    get isOpen(): boolean {
      return session.isOpen;
    },
    sendFragment: (bytes, text, start, end) =>
      session.sendFrame((start ? text ? TEXT : BINARY : CONTINUATION) | (end ? FIN : 0), bytes),
  };
}
