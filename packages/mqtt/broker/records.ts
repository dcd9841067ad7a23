import { UsageError } from "@netrole/core";
import { SteadyMap } from "@netrole/core/internal";
import { parseFilter } from "../topic.ts";
import type { Hub } from "./hub.ts";
import type { Journal, Store } from "./journal.ts";
import type { Parcel } from "./parcel.ts";
import {
  decodeParcel,
  encodeParcel,
  FORMAT,
  parseDelivery,
  parseSession,
  parseSubscription,
} from "./record_format.ts";
import type { Subscription } from "./router.ts";
import { type Delivery, Session } from "./session.ts";

// A key is a letter for the kind of record, and what tells it from others of that kind.
const MESSAGE = "m", SESSION = "s", FILTER = "f", DELIVERY = "d", UNRELEASED = "u", RETAINED = "r";

/** Turns the broker's state into a store's records, and back. A message is saved once for all. */
export class Records {
  readonly #journal: Journal;
  #lastKey = 0;

  constructor(journal: Journal) {
    this.#journal = journal;
  }

  /** Saves a session, whose will has just become `added` in place of `removed`. */
  putSession(session: Session, added?: Parcel, removed?: Parcel): void {
    this.#swap(added, removed);
    const { id, expiry, leftAt = null, will, owner = null } = session;
    const record = [id, expiry, leftAt, will?.parcel.key ?? null, will?.delay ?? null, owner];
    this.#put(SESSION + (session.key ||= ++this.#lastKey), record);
  }

  deleteSession(session: Session): void {
    for (const id of session.unreleased?.keys() ?? []) this.setUnreleased(session, id, false);
    this.#journal.set(SESSION + session.key, undefined);
  }

  putSubscription(subscription: Subscription): void {
    const { session, filter, qos, noLocal, retainAsPublished, identifiers = null } = subscription;
    this.#put(`${FILTER}${session.key}/${filter}`, [qos, noLocal, retainAsPublished, identifiers]);
  }

  deleteSubscription({ session, filter }: Subscription): void {
    this.#journal.set(`${FILTER}${session.key}/${filter}`, undefined);
  }

  /** Saves a delivery, which has the packet identifier `id`, or 0 while it is queued. */
  putDelivery(session: Session, delivery: Delivery, id: number): void {
    const { parcel, flags, identifiers = null, released, share = null } = delivery;
    if (delivery.key === 0) {
      this.#swap(parcel, undefined);
      delivery.key = ++this.#lastKey;
    }
    const record = [session.key, parcel.key, flags, identifiers, id, released, share];
    this.#put(DELIVERY + delivery.key, record);
  }

  deleteDelivery(delivery: Delivery): void {
    if (delivery.key === 0) return;
    this.#journal.set(DELIVERY + delivery.key, undefined);
    this.#swap(undefined, delivery.parcel);
  }

  setUnreleased(session: Session, id: number, present: boolean): void {
    this.#journal.set(`${UNRELEASED}${session.key}/${id}`, present ? "" : undefined);
  }

  setRetained(topic: string, added: Parcel | undefined, removed: Parcel | undefined): void {
    this.#swap(added, removed);
    if (added || removed) this.#journal.set(RETAINED + topic, added && String(added.key));
  }

  /** Fills a new hub from a store. Its sessions are left for the caller to detach. */
  restore(hub: Hub, store: Store): void {
    const kinds = Map.groupBy(store.load(), ([key]) => key === "version" ? key : key[0]);
    const format = kinds.get("version")?.[0][1];
    if (kinds.size === 0) return this.#journal.set("version", FORMAT);
    if (format !== FORMAT) {
      const message = `The store holds records of format ${format}, and this broker reads ` +
        `format ${FORMAT}. Use the release that wrote it, or a new store.`;
      throw new UsageError("unsupported", message);
    }
    const named = (kind: string): [string, string][] =>
      (kinds.get(kind) ?? []).map(([key, value]) => [key.slice(1), value as string]);
    const numbered = <Value>(kind: string): [number, Value][] => {
      const records = named(kind).map(([key, value]): [number, Value] => [+key, value as Value]);
      records.sort(([a], [b]) => a - b);
      this.#lastKey = Math.max(this.#lastKey, records.at(-1)?.[0] ?? 0);
      return records;
    };
    const parcels = new Map<number, Parcel>();
    for (const [key, bytes] of numbered<Uint8Array>(MESSAGE)) parcels.set(key, decodeParcel(bytes));
    const refer = (key: number): Parcel => {
      const parcel = parcels.get(key)!;
      parcel.key = key;
      parcel.references++;
      return parcel;
    };
    for (const [topic, key] of named(RETAINED)) hub.retained.set(topic, refer(+key));
    const sessions = new Map<number, Session>();
    for (const [key, json] of numbered<string>(SESSION)) {
      const [id, expiry, leftAt, will, delay, owner] = parseSession(json);
      const limited = Math.min(expiry ?? Infinity, hub.settings.maxSessionExpiry);
      const session = new Session(hub, id, limited, true);
      session.key = key;
      session.owner = owner ?? undefined;
      session.leftAt = leftAt ?? undefined;
      if (will !== null) session.will = { parcel: refer(will), delay: delay ?? Infinity };
      sessions.set(key, session);
      hub.sessions.set(id, session);
    }
    const owned = (key: string): [Session, string] => {
      return [sessions.get(parseInt(key))!, key.slice(key.indexOf("/") + 1)];
    };
    for (const [key, json] of named(FILTER)) {
      const [session, filter] = owned(key);
      const [qos, noLocal, retainAsPublished, ids] = parseSubscription(json);
      const { pattern, group } = parseFilter(filter);
      const identifiers = ids ?? undefined;
      const terms = { qos, noLocal, retainAsPublished, identifiers };
      session.subscribe({ session, filter, pattern, group, ...terms });
    }
    for (const [key] of named(UNRELEASED)) {
      const [session, id] = owned(key);
      (session.unreleased ??= new SteadyMap()).set(+id, true);
    }
    for (const [key, json] of numbered<string>(DELIVERY)) {
      const [owner, message, flags, ids, id, released, shared] = parseDelivery(json);
      const identifiers = ids ?? undefined;
      const share = shared ?? undefined;
      const delivery = { parcel: refer(message), flags, identifiers, share, released, key };
      sessions.get(owner)!.restore(delivery, id);
    }
  }

  #put(key: string, record: readonly unknown[]): void {
    this.#journal.set(key, JSON.stringify(record));
  }

  #swap(added: Parcel | undefined, removed: Parcel | undefined): void {
    if (added && added.references++ === 0) {
      this.#journal.set(MESSAGE + (added.key = ++this.#lastKey), encodeParcel(added));
    }
    if (removed && --removed.references === 0) this.#journal.set(MESSAGE + removed.key, undefined);
  }
}
