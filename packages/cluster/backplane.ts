import { type Context, NetroleError } from "@netrole/core";

/** A backplane could not be reached, or did not confirm what it was sent. */
export class BackplaneError extends NetroleError<"unreachable" | "unavailable"> {}

/** Carries publishes between contexts: in one thread, between threads, or between machines. */
export interface Backplane {
  /** Connects one context. It rejects if it cannot, or when `signal` aborts. */
  attach(member: Member, signal?: AbortSignal): Link | Promise<Link>;
}

/** A context, as a backplane sees it. */
export interface Member {
  /** Its clock, scheduler, log and metrics. */
  readonly context: Context;
  /** Members of one group reach each other some other way, so nothing is carried between them. */
  readonly group: string | undefined;
  /**
   * Takes another member's publish: at most once, however many interests match it, and in that
   * member's order. One that nobody here wants is ignored. `data` need only last for the call.
   */
  deliver(vhost: string, topic: string, data: string | Uint8Array, flags: number): void;
  /** Takes word that messages were or may have been lost. */
  gap(gap: Gap): void;
}

/** One member's connection to a backplane. Only `flush` and `close` may wait or fail. */
export interface Link {
  /** The member has its first subscriber to a topic, or to a filter with `+` and `#` as in MQTT. */
  subscribe(vhost: string, name: string, isFilter: boolean): void;
  /** The member's last such subscriber has gone. */
  unsubscribe(vhost: string, name: string, isFilter: boolean): void;
  /**
   * Sends to the other members. `data` lasts only for the call, and arrives as the same type.
   * `flags` is one byte, which arrives unchanged.
   */
  publish(vhost: string, topic: string, data: string | Uint8Array, flags: number): void;
  /** Resolves once the backplane has taken every call before this one. */
  flush(): Promise<void>;
  /** Sends what waits, if it can, and disconnects. */
  close(): Promise<void>;
  /** Says whether it keeps the process alive. Only one that does so at first needs this. */
  setRef?(ref: boolean): void;
}

/** A time in which messages were, or may have been, lost. */
export interface Gap {
  /**
   * `disconnected`: the backplane was lost, and `reconnected`: it is back; what others published in
   * between was missed. `overflow`: the outgoing queue was full. `oversize`: a message was over the
   * limit. `unreadable`: something arrived damaged, or in another version's format.
   * `refused`: the engine's access rules forbid a subscription or a publish.
   */
  readonly cause:
    | "disconnected"
    | "reconnected"
    | "overflow"
    | "oversize"
    | "unreadable"
    | "refused";
  /** How many publishes made here may not have left, since the last report. */
  readonly dropped: number;
  /** What happened, for people. It never holds credentials. */
  readonly message: string;
}
