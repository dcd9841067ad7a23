import {
  type CloseReason,
  ConnectionError,
  createLimits,
  type Role,
  Sul,
  type Wsi,
} from "@netrole/core";
import { is, type Rules } from "@netrole/core/internal";
import { LineChannels } from "./line_channels.ts";
import { Command, frameSize, isMarked, markedStamp, readStamp, stamped } from "./line_frames.ts";

/** How each end of a line finds out that the other has gone. */
export interface LineTiming {
  /** Milliseconds between pings. @default 10000 */
  pingInterval?: number;
  /** The line is down if nothing comes for this many milliseconds after a ping. @default 5000 */
  pongTimeout?: number;
}

export const LINE_RULES: Rules<LineTiming> = {
  pingInterval: is.duration,
  pongTimeout: is.duration,
};

/** Milliseconds between tries to bring a line up, and between signs of life while it is stalled. */
const PROBE_INTERVAL = 1000;

// A low watermark keeps pings from queueing behind payloads. The pings stand in for a send timeout.
const LIMITS = createLimits({ highWatermark: 4096, maxBuffered: 1 << 20, sendTimeout: Infinity });

function lineDown(cause: string): CloseReason {
  return { code: "line_down", fault: "network", message: `The line is down: ${cause}.` };
}

/**
 * One end of a byte stream that has no connections of its own, such as a serial line. A ping, a
 * pong and its acknowledgement bring it up; silence, noise or the peer's reset take it down.
 */
export class Line {
  /** The role for the byte stream, whose data is the `Line`. */
  static readonly role: Role<Line> = {
    name: "ss-line",
    open: (wsi) => wsi.data.#opened(wsi),
    data: (wsi, bytes) => wsi.data.#read(bytes),
    writable: (wsi) => wsi.data.#channels?.writable(),
    timeout: (wsi) => wsi.data.#tick(),
    closed: (wsi, reason) => wsi.data.#closed(reason),
  };

  readonly #interval: number;
  readonly #timeout: number;
  readonly #accept: ((wsi: Wsi) => void) | undefined;
  readonly #finished = Promise.withResolvers<CloseReason>();
  #wsi!: Wsi;
  /** They exist only while the line is up. */
  #channels: LineChannels | undefined;
  #settled = Promise.withResolvers<void>();
  #ping: bigint | undefined;
  #awaiting = false;
  #heard = false;
  /** Whether a ping was answered since the line went down, so that a `PONGACK` is not noise. */
  #answered = false;
  #peerMarked = false;

  /** `accept` takes each channel that the peer opens. */
  constructor(timing: LineTiming, accept?: (wsi: Wsi) => void) {
    this.#interval = timing.pingInterval ?? 10_000;
    this.#timeout = timing.pongTimeout ?? 5000;
    this.#accept = accept;
  }

  /** Whether both ends have lately heard each other. */
  get up(): boolean {
    return this.#channels !== undefined;
  }

  /** Resolves once the byte stream itself has closed. */
  get finished(): Promise<CloseReason> {
    return this.#finished.promise;
  }

  /** Opens a channel. On a line that is down, it waits for the outcome of one probe. */
  async open<Data>(role: Role<Data>, data: Data): Promise<Wsi<Data>> {
    if (this.#channels?.spent) this.#reset("every channel number was used up");
    if (!this.up && this.#wsi.state !== "closed") await this.#settled.promise;
    if (!this.#channels) throw new ConnectionError(lineDown("the other end does not answer"));
    return await this.#channels.open(role, data);
  }

  /** Tells the peer that the line is going down, and closes the byte stream. */
  close(): void {
    this.#drop(lineDown("this end closed it"));
    this.#wsi.write(Uint8Array.of(Command.RESET));
    // A serial line has no close of its own to wait for, and may have nobody to take the rest.
    this.#wsi.close(undefined, { linger: false });
    const cutOff = new Sul(this.#wsi.context.scheduler, () => this.#wsi.abort());
    cutOff.schedule(this.#timeout * 1000);
    this.finished.then(() => cutOff.cancel());
  }

  #opened(wsi: Wsi): void {
    this.#wsi = wsi;
    wsi.limits = LIMITS;
    this.#probe();
  }

  #read(bytes: Uint8Array): number {
    let at = 0;
    while (at < bytes.length && this.#wsi.reading) {
      const command = bytes[at];
      // While it is down, a stray DATA byte must not swallow the pings behind it as its payload.
      const expected = this.up || (command >= Command.PING && command <= Command.RESET);
      const size = expected ? frameSize(bytes, at) : 0;
      if (at + size > bytes.length) break;
      if (size > 0) this.#receive(bytes.subarray(at, at + size));
      else if (this.up) this.#reset(`0x${command.toString(16)} starts no frame`);
      at += size || 1;
    }
    return at;
  }

  #receive(frame: Uint8Array): void {
    this.#heard = true;
    switch (frame[0]) {
      case Command.PING: {
        const stamp = readStamp(frame, 1);
        this.#peerMarked = isMarked(stamp);
        this.#answered = true;
        return void this.#wsi.write(stamped(Command.PONG, stamp, this.#stamp()));
      }
      case Command.PONG:
        if (readStamp(frame, 1) !== this.#ping) return;
        this.#ping = undefined;
        this.#peerMarked = isMarked(readStamp(frame, 9));
        this.#acknowledge();
        return this.#confirm();
      case Command.PONGACK:
        if (this.#answered && !this.up) this.#confirm();
        return;
      case Command.RESET:
        if (this.up) this.#wsi.setTimeout(PROBE_INTERVAL);
        return this.#drop(lineDown("the other end reset it"));
      default:
        this.#channels!.receive(frame);
    }
  }

  #tick(): void {
    if (!this.#channels) {
      this.#settle();
      this.#probe();
    } else if (this.#channels.stalled) {
      // The peer's pings wait unread, so it is told unasked that this end lives.
      this.#acknowledge();
      this.#awaiting = false;
      this.#wsi.setTimeout(PROBE_INTERVAL);
    } else if (!this.#awaiting) {
      this.#sendPing();
      this.#awaiting = true;
      this.#heard = false;
      this.#wsi.setTimeout(this.#timeout);
    } else if (this.#heard) {
      this.#confirm();
    } else {
      this.#reset(`nothing came for ${this.#timeout} ms after a ping`);
    }
  }

  #confirm(): void {
    this.#channels ??= new LineChannels(this.#wsi, {
      credited: this.#peerMarked,
      accept: this.#accept,
      stalled: () => this.#tick(),
    });
    this.#awaiting = false;
    this.#wsi.setTimeout(this.#interval);
    this.#settle();
  }

  #reset(cause: string): void {
    this.#drop(lineDown(cause));
    this.#probe();
  }

  #probe(): void {
    // Probes that nobody takes must not pile up.
    if (!this.#wsi.congested) {
      this.#wsi.write(Uint8Array.of(Command.RESET));
      this.#sendPing();
    }
    this.#wsi.setTimeout(PROBE_INTERVAL);
  }

  #drop(reason: CloseReason): void {
    const channels = this.#channels;
    this.#channels = undefined;
    this.#answered = false;
    if (!channels) return;
    this.#wsi.context.log.info(reason.message);
    channels.close(reason);
    // The start of a frame that never ended is offered again, and now passed over as noise.
    this.#wsi.resume();
  }

  #closed(reason: CloseReason): void {
    this.#drop(lineDown("its byte stream closed"));
    this.#settle();
    this.#finished.resolve(reason);
  }

  #settle(): void {
    this.#settled.resolve();
    this.#settled = Promise.withResolvers();
  }

  #sendPing(): void {
    this.#ping = this.#stamp();
    this.#wsi.write(stamped(Command.PING, this.#ping));
  }

  /** libwebsockets' small clients set their clock from this frame. */
  #acknowledge(): void {
    const now = BigInt(Math.floor(this.#wsi.context.date() * 1000));
    this.#wsi.write(stamped(Command.PONGACK, now));
  }

  #stamp(): bigint {
    return markedStamp(this.#wsi.context.scheduler.now());
  }
}
