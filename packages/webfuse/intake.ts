import { Fifo } from "@netrole/core/internal";

/** The most that the waiting requests may weigh before reading stops. */
const MAX_WAITING = 32 * 1024 * 1024;
/** What keeping a request costs beside its bytes. */
const OVERHEAD = 256;

/** What an {@linkcode Intake} needs of its connection. */
export interface Flow {
  readonly ready: Promise<void>;
  pause(): void;
  resume(): void;
}

/**
 * A provider's requests. It starts them while few run and the peer takes the answers. It goes on
 * reading meanwhile, up to a limit, as a peer that is itself congested would never take them.
 */
export class Intake<Request extends { readonly length: number }> {
  readonly #flow: Flow;
  readonly #concurrency: number;
  readonly #serve: (request: Request) => PromiseLike<void> | void;
  readonly #waiting = new Fifo<Request>();
  #weight = 0;
  #running = 0;
  #congested = false;
  #paused = false;
  #ended: PromiseWithResolvers<void> | undefined;

  /** `serve` neither throws nor rejects. */
  constructor(
    flow: Flow,
    concurrency: number,
    serve: (request: Request) => PromiseLike<void> | void,
  ) {
    this.#flow = flow;
    this.#concurrency = concurrency;
    this.#serve = serve;
  }

  add(request: Request): void {
    this.#waiting.push(request);
    this.#weight += request.length + OVERHEAD;
    this.#advance();
  }

  /** Takes what became of the sending of an answer. */
  sent(result: string): void {
    if (result !== "congested" || this.#congested) return;
    this.#congested = true;
    this.#flow.ready.then(() => {
      this.#congested = false;
      this.#advance();
    });
  }

  /** Starts no more, and resolves once none runs. */
  end(): Promise<void> {
    this.#ended ??= Promise.withResolvers();
    this.#advance();
    return this.#ended.promise;
  }

  readonly #finished = (): void => {
    this.#running--;
    this.#advance();
  };

  #advance(): void {
    if (this.#ended) return this.#running === 0 ? this.#ended.resolve() : undefined;
    while (this.#waiting.length > 0 && this.#running < this.#concurrency && !this.#congested) {
      const request = this.#waiting.shift()!;
      this.#weight -= request.length + OVERHEAD;
      const pending = this.#serve(request);
      if (!pending) continue;
      this.#running++;
      pending.then(this.#finished);
    }
    if (this.#paused === this.#weight > MAX_WAITING) return;
    this.#paused = !this.#paused;
    if (this.#paused) this.#flow.pause();
    else this.#flow.resume();
  }
}
