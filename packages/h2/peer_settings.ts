import * as frame from "./frame.ts";
import { Violation } from "./frame.ts";
import type { HpackEncoder } from "./hpack_encoder.ts";

/** What the peer has said in its SETTINGS frames (RFC 9113 §6.5.2). */
export class PeerSettings {
  /** Whether the first has come. */
  known = false;
  /** Until then, the least that a server is advised to allow. */
  maxStreams = 100;
  initialWindow: number = frame.INITIAL_WINDOW;
  maxHeaderSize = Infinity;
  extendedConnect = false;

  /** Takes in one frame's values. Those that are not known are ignored, as they must be. */
  update(
    values: readonly (readonly [number, number])[],
    fromServer: boolean,
    encoder: HpackEncoder,
  ): void {
    if (!this.known) this.maxStreams = frame.MAX_31;
    this.known = true;
    for (const [id, value] of values) {
      const within = (min: number, max: number, code: frame.ErrorCode = "PROTOCOL_ERROR"): void => {
        if (value >= min && value <= max) return;
        throw new Violation(code, `Setting ${id} must be from ${min} to ${max}, not ${value}.`);
      };
      switch (id) {
        case frame.HEADER_TABLE_SIZE:
          encoder.resize(value);
          break;
        case frame.ENABLE_PUSH:
          within(0, fromServer ? 0 : 1);
          break;
        case frame.MAX_CONCURRENT_STREAMS:
          this.maxStreams = value;
          break;
        case frame.INITIAL_WINDOW_SIZE:
          within(0, frame.MAX_31, "FLOW_CONTROL_ERROR");
          this.initialWindow = value;
          break;
        case frame.MAX_FRAME_SIZE:
          within(frame.MAX_PAYLOAD, 2 ** 24 - 1);
          break;
        case frame.MAX_HEADER_LIST_SIZE:
          this.maxHeaderSize = value;
          break;
        case frame.ENABLE_CONNECT_PROTOCOL:
          within(Number(this.extendedConnect), 1);
          this.extendedConnect = value === 1;
      }
    }
  }
}
