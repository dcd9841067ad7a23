import {
  type Address,
  type CloseReason,
  formatAddress,
  type Role,
  Sul,
  UsageError,
  type Wsi,
} from "@netrole/core";
import { Connection, type ConnectOptions, type Loop, onAbort } from "@netrole/core/internal";
import { systemFailure } from "../system_failure.ts";
import { SILENT, type Trail } from "./trail.ts";

/** How a race is run. */
export interface RaceOptions {
  readonly loop: Loop;
  readonly socket: ConnectOptions;
  /** Milliseconds that an attempt has to itself before the next starts beside it. */
  readonly attemptDelay: number;
  readonly trail: Trail;
  readonly signal: AbortSignal;
  /** Puts the addresses that have not been tried in order, best first. */
  order(addresses: Address[]): Address[];
  /** Takes the winner the moment that it is established, before any of its bytes are read. */
  won(wsi: Connection): void;
}

/** The most addresses that one dial tries. */
const MAX_ATTEMPTS = 64;

const racing: Role<{ race: Race; address: Address }> = {
  name: "dial",
  open: (wsi) => wsi.data.race.opened(wsi as Connection, wsi.data.address),
  data: () => 0,
  closed: (wsi, reason) => wsi.data.race.failed(wsi, wsi.data.address, reason),
};

/** Staggered attempts on a host's addresses, by RFC 8305. The first to connect wins. */
export class Race {
  /** The winner. It rejects once every address has failed, or the signal aborts. */
  readonly result: Promise<Connection>;
  readonly #options: RaceOptions;
  readonly #outcome = Promise.withResolvers<Connection>();
  readonly #running = new Set<Wsi>();
  readonly #seen = new Set<string>();
  readonly #next: Sul;
  #waiting: Address[] = [];
  #forget: (() => void)[] = [];
  #attempts = 0;
  #lastWasIpv6: boolean | undefined;
  #complete = false;
  #over = false;

  constructor(options: RaceOptions) {
    const { loop } = this.#options = options;
    this.result = this.#outcome.promise;
    this.#next = new Sul(loop.scheduler, () => this.#advance());
    this.#forget = [options.signal, loop.signal].map((signal) => {
      return onAbort(signal, () => this.fail(signal.reason));
    });
  }

  /** Adds addresses, which may join a race that is under way. `complete` says that they are all. */
  add(addresses: readonly Address[], complete: boolean): void {
    if (this.#over) return;
    for (const address of addresses) {
      const key = formatAddress(address);
      if (!this.#seen.has(key)) this.#waiting.push(address);
      this.#seen.add(key);
    }
    this.#waiting = this.#options.order(this.#waiting);
    this.#complete = complete;
    if (!this.#next.pending) this.#advance();
  }

  /** Ends it with an error. */
  fail(error: unknown): void {
    const reject = (): void => this.#outcome.reject(error);
    // Attempts are reported closed at the end of the turn, and the caller should find none left.
    if (this.#running.size > 0) this.#options.loop.defer(reject);
    else if (!this.#over) reject();
    this.#finish();
  }

  opened(wsi: Connection, address: Address): void {
    this.#running.delete(wsi);
    this.#options.trail.forget(formatAddress(address));
    this.#finish();
    this.#outcome.resolve(wsi);
    this.#options.won(wsi);
  }

  failed(wsi: Wsi, address: Address, reason: CloseReason): void {
    if (!this.#running.delete(wsi)) return;
    this.#options.trail.note(formatAddress(address), reason);
    // §5: a failure need not wait out the delay.
    this.#advance();
  }

  #advance(): void {
    this.#next.cancel();
    while (!this.#over && this.#waiting.length > 0 && this.#attempts++ < MAX_ATTEMPTS) {
      // §4: the families take turns, so that a broken one costs one delay and not one an address.
      const other = this.#waiting.findIndex((address) => isIpv6(address) !== this.#lastWasIpv6);
      const [address] = this.#waiting.splice(Math.max(other, 0), 1);
      this.#lastWasIpv6 = isIpv6(address);
      if (this.#start(address)) return this.#next.schedule(this.#options.attemptDelay * 1000);
    }
    if (this.#over || !this.#complete || this.#running.size > 0) return;
    const { trail } = this.#options;
    const skipped = this.#waiting.length ? [`${this.#waiting.length} more were not tried.`] : [];
    this.fail(trail.error(trail.first!, ...skipped));
  }

  #start(address: Address): boolean {
    const { loop, socket, trail } = this.#options;
    try {
      this.#running.add(loop.io.connect(address, socket, (transport, handle) => {
        const data = { race: this, address };
        return new Connection(loop.clientSite, transport, handle, racing, data) as Connection;
      }));
      trail.note(formatAddress(address), SILENT);
      return true;
    } catch (error) {
      if (error instanceof UsageError) this.fail(error);
      else trail.note(formatAddress(address), systemFailure(error));
      return false;
    }
  }

  #finish(): void {
    this.#over = true;
    this.#next.cancel();
    for (const forget of this.#forget) forget();
    for (const wsi of this.#running) wsi.abort(NOT_NEEDED);
    this.#running.clear();
  }
}

const NOT_NEEDED: CloseReason = {
  code: "aborted",
  fault: "none",
  message: "The attempt to connect was no longer needed.",
};

function isIpv6(address: Address): boolean {
  return address.transport === "tcp" && address.hostname.includes(":");
}
