import { type Binary, viewBytes } from "./bytes.ts";
import { UsageError } from "./errors.ts";

/** Turns a publication into the form that one kind of subscriber sends. */
export type Encoder<Encoded> = (publication: Publication) => Encoded;

/** How a publication is sent. */
export interface PublishOptions {
  /** A subscriber to leave out, usually the sender. */
  except?: Subscriber;
  /** Whether subscribers that can compress it should. @default true */
  compress?: boolean;
}

/** Anything that takes publications: a WebSocket, an MQTT session, or your own object. */
export interface Subscriber {
  /** Takes a publication, whose `data` is valid during the call only. Returns false to drop it. */
  deliver(publication: Publication): boolean | void;
}

/** One message on its way to subscribers. */
export class Publication {
  /** Its topic. It is empty for a send to all of a protocol's connections. */
  readonly topic: string;
  /** Its text or bytes. */
  readonly data: string | Uint8Array;
  /** Whether subscribers that can compress it should. */
  readonly compress: boolean;
  readonly #encoders: Encoder<unknown>[] = [];
  readonly #encoded: unknown[] = [];

  /** Wraps `data` without copying it. */
  constructor(topic: string, data: string | Binary, compress: boolean = true) {
    const payload = typeof data === "string" ? data : viewBytes(data);
    if (payload === undefined) {
      const message = "A message must be a string or binary data. Use JSON.stringify for objects.";
      throw new UsageError("invalid_argument", message);
    }
    this.topic = topic;
    this.data = payload;
    this.compress = compress;
  }

  /** The result of `encoder`, which runs once however many subscribers ask. */
  encode<Encoded>(encoder: Encoder<Encoded>): Encoded {
    const encoders = this.#encoders;
    for (let i = 0; i < encoders.length; i++) {
      if (encoders[i] === encoder) return this.#encoded[i] as Encoded;
    }
    const encoded = encoder(this);
    encoders.push(encoder);
    this.#encoded.push(encoded);
    return encoded;
  }
}

/** Subscribers, in the order in which they joined. */
export interface Subscribers {
  readonly size: number;
  values(): Iterable<Subscriber>;
}

/** Delivers to each subscriber but `except`, and returns how many took it. */
export function fanOut(
  publication: Publication,
  subscribers: Subscribers,
  except: Subscriber | undefined,
  report: (error: unknown) => void,
): number {
  let taken = 0;
  // A subscriber that leaves and joins again from inside `deliver` must not make this endless.
  let remaining = subscribers.size;
  for (const subscriber of subscribers.values()) {
    if (remaining-- === 0) break;
    if (subscriber === except) continue;
    try {
      if (subscriber.deliver(publication) !== false) taken++;
    } catch (error) {
      report(error);
    }
  }
  return taken;
}
