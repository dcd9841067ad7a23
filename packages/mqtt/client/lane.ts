import { type CloseReason, createLimits, Mux, type Role, type Wsi } from "@netrole/core";
import { ByteBuffer, Fifo } from "@netrole/core/internal";
import { wholePackets } from "../codec/framing.ts";
import type { Outgoing } from "./outgoing.ts";

/** The connection's own `sendTimeout` watches for a stall. */
const STREAM_LIMITS = createLimits({ highWatermark: 32 * 1024, sendTimeout: Infinity });

/** What one channel has yet to send. */
export class Lane {
  readonly queue = new Fifo<Outgoing>();
  /** Its messages that are queued or in flight, and their bytes. */
  count = 0;
  bytes = 0;
  /** Its stream of the mux, on this connection. */
  stream: Wsi<Lane> | undefined;
  /** Lanes overtake each other, so an alias is used only by the lane that set it. */
  aliases: Map<string, number> | undefined;
  /** Hears when `count` falls to 0, and when the stream has closed. */
  changed: (() => void) | undefined;
}

/** Gives lanes equal turns on one connection. */
export class LaneMux {
  readonly #mux: Mux<ByteBuffer>;
  readonly #role: Role<Lane>;
  #lastId = 0;

  /** `writable` hears that a stream has room again. */
  constructor(parent: Wsi, writable: () => void) {
    this.#mux = new Mux<ByteBuffer>(parent, {
      // MQTT has no frames, so the part of a packet that ends a turn waits here for the rest.
      send({ state: held }, bytes: Uint8Array): number {
        held.append(bytes);
        const whole = wholePackets(held.view());
        parent.write(held.view().subarray(0, whole));
        held.consume(whole);
        return bytes.length;
      },
      end: (stream) => stream.receiveEnd(),
      setReading(): void {},
      closed(): void {},
    });
    this.#role = {
      name: "mqtt channel",
      data: (_wsi, bytes) => bytes.length,
      writable,
      // The client closes its streams itself, once they are empty.
      drain(): void {},
      closed(wsi: Wsi<Lane>): void {
        if (wsi.data.stream === wsi) wsi.data.stream = undefined;
        wsi.data.changed?.();
      },
    };
  }

  open(lane: Lane): Wsi<Lane> {
    const { wsi } = this.#mux.open(++this.#lastId, new ByteBuffer(), this.#role, lane);
    wsi.limits = STREAM_LIMITS;
    return wsi as Wsi<Lane>;
  }

  writable(): void {
    this.#mux.writable();
  }

  close(reason: CloseReason): void {
    this.#mux.close(reason);
  }
}
