import { abortable, encodeUtf8, withDeadline } from "@netrole/core/internal";
import type { MessageProperties } from "../codec/properties.ts";
import { decodeUtf8 } from "../codec/reader.ts";
import type { Message } from "../message.ts";
import { quote, Topic } from "../topic.ts";
import type { RequestOptions } from "./api.ts";
import { ClientError } from "./errors.ts";
import { Receiver } from "./receiver.ts";
import type { Session } from "./session.ts";

/** Publishes a request with these properties added. */
type Send = (properties: MessageProperties, signal: AbortSignal) => Promise<unknown>;

/** Pairs responses with requests (MQTT 5 §4.10), over one subscription that is made on first use. */
export class Requests {
  readonly #session: Session;
  readonly #waiting = new Map<string, PromiseWithResolvers<Message>>();
  #receiver: Receiver | undefined;
  #subscribed: Promise<void> | undefined;

  constructor(session: Session) {
    this.#session = session;
  }

  /** Whether a response is awaited. */
  get busy(): boolean {
    return this.#waiting.size > 0;
  }

  /** Sends a request through `send`, and resolves with its response. */
  async ask(topic: string, options: RequestOptions, send: Send): Promise<Message> {
    const { timeout = 30_000 } = options;
    const text = `No response came from ${
      quote(topic)
    } in ${timeout} ms. "timeout" sets the limit.`;
    const expired = (): Error => new ClientError("timeout", text);
    const key = crypto.randomUUID();
    const response = Promise.withResolvers<Message>();
    const deadline = { timeout, expired, signal: options.signal };
    return await withDeadline(this.#session.context, deadline, (signal) => {
      this.#waiting.set(key, response);
      const correlationData = encodeUtf8(key);
      this.#listen()
        .then((responseTopic) => send({ responseTopic, correlationData }, signal))
        .catch(response.reject);
      this.#session.inbound.regulate();
      return abortable(response.promise, signal);
    }).finally(() => this.#waiting.delete(key));
  }

  close(error: Error): void {
    for (const { reject } of this.#waiting.values()) reject(error);
  }

  async #listen(): Promise<string> {
    const { settings, connack, id, inbound, filters } = this.#session;
    if (!this.#receiver || this.#receiver.ended) {
      const prefix = connack?.properties.responseInformation?.replace(/\/$/, "") ?? "responses";
      const { responseTopic = `${prefix}/${id.replace(/[+#]/g, "_")}` } = settings;
      this.#receiver = new Receiver(inbound, Topic.given(responseTopic).name, (message) => {
        const { correlationData } = message.properties;
        if (correlationData) this.#waiting.get(decodeUtf8(correlationData) ?? "")?.resolve(message);
      });
      this.#subscribed = filters.add(this.#receiver, { qos: 2 });
    }
    const { filter } = this.#receiver;
    await this.#subscribed;
    return filter;
  }
}
