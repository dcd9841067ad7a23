import type { Outcome } from "../codec/control.ts";
import type { Content } from "../codec/publish.ts";
import { MESSAGE_OVERHEAD } from "../message.ts";
import type { Lane } from "./lane.ts";

/** A message that waits to be sent, or to be acknowledged. */
export class Outgoing implements Content {
  readonly topic: string;
  readonly topicSize: number;
  readonly properties: Uint8Array;
  payload: Uint8Array;
  /** The QoS and RETAIN flags of its PUBLISH. */
  readonly flags: number;
  /** The lane that it counts against, until it is settled. */
  lane: Lane | undefined;
  id = 0;
  /** The PUBREC, once that has come. */
  receipt: Outcome | undefined;
  result: PromiseWithResolvers<Outcome> | undefined;

  constructor(
    topic: string,
    size: number,
    properties: Uint8Array,
    body: Uint8Array,
    flags: number,
  ) {
    this.topic = topic;
    this.topicSize = size;
    this.properties = properties;
    this.payload = body;
    this.flags = flags;
  }

  get cost(): number {
    return MESSAGE_OVERHEAD + this.topicSize + this.properties.length + this.payload.length;
  }
}
