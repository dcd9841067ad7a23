import type { Wsi } from "@netrole/core";
import { Fifo, SteadyMap } from "@netrole/core/internal";
import {
  type Connack,
  encodeListing,
  type FilterRequest,
  type Listing,
  writeFilterRequest,
} from "../codec/control.ts";
import { type QoS, SUBSCRIBE, UNSUBSCRIBE, type Version } from "../codec/packet_type.ts";
import { encodeProperties, NO_PROPERTIES, type UserProperties } from "../codec/properties.ts";
import { FAILURE, MqttError, peerError, Reason, violation } from "../codec/reason.ts";
import { Inflight } from "../inflight.ts";
import { Matcher, parseFilter, quote } from "../topic.ts";
import type { SubscribeOptions } from "./api.ts";
import { LAST_MESSAGE_ID } from "./options.ts";
import type { Receiver } from "./receiver.ts";

const MAX_REQUESTS = 0xffff - LAST_MESSAGE_ID;

/** One subscription at the broker, and all who share it here. */
export interface Entry {
  request: FilterRequest;
  identifier: number;
  userProperties: UserProperties | undefined;
  readonly receivers: Set<Receiver>;
  /** Whether the broker has granted it. */
  granted: boolean;
}

/** A SUBSCRIBE, or an UNSUBSCRIBE if it has no entry. */
interface Request {
  readonly filter: string;
  readonly entry: Entry | undefined;
  /** The one who asked. A subscription that is being restored has none. */
  readonly receiver?: Receiver;
  readonly result?: PromiseWithResolvers<void>;
}

/** A client's subscriptions, and the requests that keep the broker's the same. */
export class Filters {
  /** The entries of each pattern: shared subscriptions can give one pattern several. */
  readonly matcher = new Matcher<Set<Entry>>();
  readonly #version: Version;
  readonly #entries = new SteadyMap<string, Entry>();
  readonly #sent = new Inflight<Request>(LAST_MESSAGE_ID + 1, 0xffff);
  #unsent = new Fifo<Request>();
  #wsi: Wsi | undefined;
  #broker = NO_PROPERTIES;

  constructor(version: Version) {
    this.#version = version;
  }

  /** Whether an answer from the broker is awaited. */
  get busy(): boolean {
    return this.#sent.items.size > 0;
  }

  /** Starts to hand `receiver` its messages, and resolves once the broker has agreed. */
  add(receiver: Receiver, options: SubscribeOptions): Promise<void> {
    const { filter } = receiver;
    const { noLocal = false, retainAsPublished = false, retainHandling = 0 } = options;
    const { identifier = hashOf(filter), userProperties } = options;
    // Text that cannot be sent is refused now, while there is a caller to hear of it.
    encodeProperties({ userProperties });
    const known = this.#entries.get(filter);
    const qos = Math.max(options.qos ?? 0, known?.request.qos ?? 0) as QoS;
    const request = { filter, qos, noLocal, retainAsPublished, retainHandling };
    const terms = { request, identifier, userProperties };
    const entry = known ? Object.assign(known, terms) : this.#create(terms);
    entry.receivers.add(receiver);
    return this.#ask({ filter, entry, receiver });
  }

  /** Takes `receiver` off its filter, and unsubscribes if it was the last there. */
  remove(receiver: Receiver): Promise<void> {
    const { filter } = receiver;
    if (!this.#drop(receiver)) return Promise.resolve();
    const answered = this.#ask({ filter, entry: undefined });
    return this.#wsi ? answered : Promise.resolve(void answered.catch(() => {}));
  }

  /** Takes a SUBACK or UNSUBACK. */
  acknowledge(subscribed: boolean, { id, items, properties }: Listing<number>): void {
    const request = this.#sent.items.get(id);
    if (!request || subscribed !== (request.entry !== undefined) || items.length > 1) {
      throw violation(`it answered request ${id}, which was not made`);
    }
    const [code = Reason.success] = items;
    if (subscribed && code > 2 && code < FAILURE) throw violation(`it granted QoS ${code}`);
    this.#sent.delete(id);
    const { filter, entry } = request;
    if (code >= FAILURE) {
      const what = `The broker refused to ${entry ? "subscribe to" : "unsubscribe from"}`;
      this.#refuse(request, peerError(`${what} ${quote(filter)}`, code, properties));
    } else {
      if (entry) entry.granted = true;
      for (const receiver of entry?.receivers ?? []) receiver.qos = code as QoS;
      request.result?.resolve();
    }
    this.pump();
  }

  connected(wsi: Wsi, { sessionPresent, properties }: Connack): void {
    this.#wsi = wsi;
    this.#broker = properties;
    for (const [filter, entry] of sessionPresent ? [] : this.#entries) {
      if (entry.granted) this.#unsent.push({ filter, entry });
      entry.granted = false;
    }
    this.pump();
  }

  disconnected(): void {
    this.#wsi = undefined;
    for (const request of this.#takeRequests()) {
      // Nobody should wait for a reconnection only to let go of something.
      if (!request.entry) request.result!.resolve();
      this.#unsent.push(request);
    }
  }

  /** Ends every subscription, with `failure` if the client did not choose to close. */
  close(error: Error, failure: Error | undefined): void {
    for (const { entry, result } of this.#takeRequests()) {
      if (entry) result?.reject(error);
      else result?.resolve();
    }
    for (const { receivers } of this.#entries.values()) {
      for (const receiver of receivers) receiver.end(failure);
    }
    this.#entries.clear();
  }

  pump(): void {
    const wsi = this.#wsi;
    while (wsi && !wsi.congested && this.#unsent.length > 0 && this.#sent.hasRoom(MAX_REQUESTS)) {
      const request = this.#unsent.shift()!;
      const id = this.#sent.add(request);
      const packet = this.#encode(id, request);
      if (packet.length <= (this.#broker.maximumPacketSize ?? Infinity)) wsi.write(packet);
      else {
        this.#sent.delete(id);
        const message = `The filter ${quote(request.filter)} is too long for the broker.`;
        this.#refuse(request, new MqttError(Reason.packetTooLarge, message));
      }
    }
  }

  #encode(id: number, { filter, entry }: Request): Uint8Array {
    if (!entry) {
      const listing = { id, properties: NO_PROPERTIES, items: [filter] };
      return encodeListing(this.#version, UNSUBSCRIBE, listing, (w) => w.text(filter, "filter"));
    }
    const properties = {
      subscriptionIdentifiers: this.#broker.subscriptionIdentifiersAvailable === 0
        ? undefined
        : [entry.identifier],
      userProperties: entry.userProperties,
    };
    const listing = { id, properties, items: [entry.request] };
    return encodeListing(this.#version, SUBSCRIBE, listing, writeFilterRequest);
  }

  #ask(request: Request): Promise<void> {
    const result = Promise.withResolvers<void>();
    this.#unsent.push({ ...request, result });
    this.pump();
    return result.promise;
  }

  #refuse({ entry, receiver, result }: Request, error: Error): void {
    result?.reject(error);
    for (const refused of receiver ? [receiver] : entry?.receivers ?? []) {
      this.#drop(refused);
      if (receiver) refused.end();
      else refused.fail(error);
    }
  }

  #takeRequests(): Request[] {
    const requests = [...this.#sent.items.values()];
    this.#sent.items.clear();
    for (let request; (request = this.#unsent.shift());) requests.push(request);
    return requests;
  }

  #create(terms: Omit<Entry, "receivers" | "granted">): Entry {
    const entry: Entry = { ...terms, receivers: new Set(), granted: false };
    const { pattern } = parseFilter(terms.request.filter);
    this.#entries.set(terms.request.filter, entry);
    this.matcher.set(pattern, (this.matcher.get(pattern) ?? new Set<Entry>()).add(entry));
    return entry;
  }

  /** Returns whether that was the filter's last receiver. */
  #drop(receiver: Receiver): boolean {
    const entry = this.#entries.get(receiver.filter);
    if (!entry?.receivers.delete(receiver) || entry.receivers.size > 0) return false;
    this.#entries.delete(receiver.filter);
    const { pattern } = parseFilter(receiver.filter);
    const entries = this.matcher.get(pattern)!;
    if (entries.delete(entry) && entries.size === 0) this.matcher.delete(pattern);
    return true;
  }
}

/**
 * A subscription identifier for a filter. Where filters overlap, a broker may send one copy or one
 * for each, and identifiers say which. It is a hash (FNV-1a) so that it is the same in the next
 * process that takes up the session.
 */
function hashOf(filter: string): number {
  let hash = 0x811c9dc5;
  for (let i = 0; i < filter.length; i++) hash = Math.imul(hash ^ filter.charCodeAt(i), 0x01000193);
  return hash >>> 4 || 1;
}
