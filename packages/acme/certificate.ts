import { type Context, NetroleError, Retry, Sul, UsageError } from "@netrole/core";
import { abortable, messageOf, onAbort, withDeadline } from "@netrole/core/internal";
import { defaultContext } from "@netrole/net";
import { readCertificates } from "@netrole/net/internal";
import { Challenges } from "./challenges.ts";
import { AcmeError } from "./errors.ts";
import { type Issued, readIssued } from "./issued.ts";
import { openKey, readIfPresent, replaceFile, withFile } from "./key_files.ts";
import { type AcmeOptions, type KeyPair, resolveOptions } from "./options.ts";
import { orderCertificate } from "./order.ts";
import { createPlaceholder } from "./placeholder.ts";

/** A certificate that keeps itself renewed, once it is started. */
export interface AcmeCertificate extends AsyncDisposable {
  /** The newest certificate, or a self-signed placeholder until there is one. */
  readonly tls: KeyPair;
  /** When it expires, or nothing for the placeholder. */
  readonly expires: Date | undefined;
  /** A Fetch handler that answers pending challenges, and all else with 404. */
  readonly fetch: (request: Request) => Response;
  /** A handler that answers pending challenges, and hands all else to `handler`. */
  wrap<Rest extends unknown[], Result>(
    handler: (request: Request, ...rest: Rest) => Result,
  ): (request: Request, ...rest: Rest) => Result | Response;
  /** Obtains a certificate whenever one is due, and gives each to `install`. Listen first. */
  start(install: (tls: KeyPair) => unknown): void;
  /** Obtains a certificate now, or joins the attempt under way. `signal` ends only the wait. */
  renew(options?: { signal?: AbortSignal }): Promise<void>;
  /** Stops renewing, and abandons an attempt that is under way. */
  close(): Promise<void>;
  /** Lets the wait for the next renewal keep the process alive. */
  ref(): void;
  /** Lets the process exit between renewals, as it may by default. */
  unref(): void;
}

const MINUTE = 60_000;
const HOUR = 60 * MINUTE;
const BACKOFF = [MINUTE, 10 * MINUTE, 100 * MINUTE, 6 * HOUR];

/** Reads the certificate's files, and makes the keys that are missing. Nothing is sent yet. */
export async function openCertificate(options: AcmeOptions): Promise<AcmeCertificate> {
  const resolved = resolveOptions(options);
  const { certPath, keyPath, names, context = defaultContext() } = resolved;
  const retry = new Retry({ ...options.retry, backoff: options.retry?.backoff ?? BACKOFF });
  for (const ca of [options.ca ?? []].flat()) readCertificates("ca", ca);
  options.signal?.throwIfAborted();

  // The key is on disk before any certificate for it, and never changes. So renewal replaces one
  // file, and no crash can leave a pair that does not match.
  const stored = readIfPresent(certPath);
  if (stored && !readIfPresent(keyPath)) {
    const message = `${certPath} has no key at ${keyPath}. Restore the key, or remove the file.`;
    throw new AcmeError("storage", message);
  }
  const accountKey = openKey(resolved.accountKeyPath);
  const key = openKey(keyPath);
  const issued = stored && withFile("use", certPath, () => readIssued(stored, key, names));
  const tls = issued?.tls ?? await createPlaceholder(context.date());
  return new RenewingCertificate(context, resolved, retry, { accountKey, key }, tls, issued);
}

interface Keys {
  readonly accountKey: string;
  readonly key: string;
}

class RenewingCertificate implements AcmeCertificate {
  readonly #challenges = new Challenges();
  readonly #closing = new AbortController();
  readonly #context: Context;
  readonly #options: AcmeOptions;
  readonly #retry: Retry;
  readonly #keys: Keys;
  readonly #initial: KeyPair;
  #issued: Issued | undefined;
  /** The certificate in use is not on disk, so the next attempt writes it and orders no other. */
  #unsaved = false;
  #install: ((tls: KeyPair) => unknown) | undefined;
  #attempt: Promise<void> | undefined;
  #sul: Sul;
  readonly fetch = this.#challenges.fetch;

  constructor(
    context: Context,
    options: AcmeOptions,
    retry: Retry,
    keys: Keys,
    initial: KeyPair,
    issued: Issued | undefined,
  ) {
    this.#context = context;
    this.#options = options;
    this.#retry = retry;
    this.#keys = keys;
    this.#initial = initial;
    this.#issued = issued;
    this.#sul = this.#createSul(false);
    for (const signal of [context.signal, options.signal]) {
      onAbort(this.#closing.signal, onAbort(signal, () => this.close()));
    }
  }

  get tls(): KeyPair {
    return this.#issued?.tls ?? this.#initial;
  }

  get expires(): Date | undefined {
    return this.#issued && new Date(this.#issued.expires);
  }

  wrap<Rest extends unknown[], Result>(
    handler: (request: Request, ...rest: Rest) => Result,
  ): (request: Request, ...rest: Rest) => Result | Response {
    return (request, ...rest) => this.#challenges.answer(request) ?? handler(request, ...rest);
  }

  start(install: (tls: KeyPair) => unknown): void {
    if (typeof install !== "function") {
      throw new UsageError("invalid_argument", "start: expected a function that takes the tls.");
    }
    this.#closing.signal.throwIfAborted();
    if (this.#install) throw new UsageError("invalid_state", "start: it is already started.");
    this.#install = install;
    this.#check();
  }

  async renew({ signal }: { signal?: AbortSignal } = {}): Promise<void> {
    this.#closing.signal.throwIfAborted();
    signal?.throwIfAborted();
    await abortable(this.#begin(), signal);
  }

  async close(): Promise<void> {
    this.#closing.abort(new AcmeError("closed", "The certificate is closed."));
    this.#sul.cancel();
    await Promise.allSettled([this.#attempt]);
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  ref(): void {
    this.#setRef(true);
  }

  unref(): void {
    this.#setRef(false);
  }

  #createSul(ref: boolean): Sul {
    return new Sul(this.#context.scheduler, () => this.#check(), { ref });
  }

  #setRef(ref: boolean): void {
    const { due } = this.#sul;
    this.#sul.cancel();
    this.#sul = this.#createSul(ref);
    this.#sul.scheduleAt(due);
  }

  #wait(delay: number): void {
    if (this.#install && !this.#closing.signal.aborted) this.#sul.schedule(delay * 1000);
  }

  #check(): void {
    const issued = this.#issued;
    const left = issued && issued.lacks.length === 0 && this.#retry.failures === 0
      ? issued.expires - issued.margin - this.#context.date()
      : 0;
    // The wall clock may be set, and the scheduler's stands still while a machine is suspended.
    if (left > 0) this.#wait(Math.min(left, HOUR));
    else this.#begin();
  }

  #begin(): Promise<void> {
    if (this.#attempt) return this.#attempt;
    this.#sul.cancel();
    this.#attempt = this.#obtain().finally(() => this.#attempt = undefined);
    this.#attempt.then(() => this.#succeeded(), (error) => this.#failed(error));
    return this.#attempt;
  }

  async #obtain(): Promise<void> {
    const ordering = !this.#unsaved || this.#issued!.expires <= this.#context.date();
    if (ordering) this.#issued = await this.#order();
    this.#unsaved = true;
    try {
      replaceFile(this.#options.certPath, this.tls.cert);
      this.#unsaved = false;
    } finally {
      if (ordering) this.#announce();
    }
  }

  async #announce(): Promise<void> {
    try {
      await this.#install?.(this.tls);
    } catch (error) {
      this.#context.report(error, "the installer of a certificate");
    }
  }

  async #order(): Promise<Issued> {
    const [context, options, challenges] = [this.#context, this.#options, this.#challenges];
    const { timeout = 5 * MINUTE, names } = options;
    const expired = (): Error =>
      new AcmeError("timeout", `No certificate came in ${timeout} ms. "timeout" sets the limit.`);
    const deadline = { timeout, expired, signal: this.#closing.signal };
    return await withDeadline(context, deadline, async (signal) => {
      try {
        const chain = await orderCertificate({
          context,
          options,
          challenges,
          signal,
          ...this.#keys,
        });
        signal.throwIfAborted();
        const issued = readIssued(chain, this.#keys.key, names);
        if (issued.lacks.length > 0) throw new Error(`It is not for ${issued.lacks.join(", ")}.`);
        if (issued.expires <= context.date()) throw new Error("It has expired, by this clock.");
        return issued;
      } catch (cause) {
        signal.throwIfAborted();
        if (cause instanceof NetroleError) throw cause;
        const message = `The authority's answer cannot be used. ${messageOf(cause)}`;
        throw new AcmeError("bad_response", message, { cause });
      }
    });
  }

  #succeeded(): void {
    this.#retry.reset();
    // Even a certificate that is due on arrival, as with a wrong clock, starts no run of orders.
    this.#wait(Math.min(Math.max(this.#issued!.margin, MINUTE), HOUR));
  }

  #failed(error: unknown): void {
    if (!this.#install || this.#closing.signal.aborted) return;
    const backoff = this.#retry.next();
    const asked = error instanceof AcmeError ? error.retryAfter : undefined;
    if (backoff !== undefined) this.#wait(Math.max(backoff, asked ?? 0));
    const next = backoff === undefined ? "which is given up" : "which will be tried again";
    this.#context.report(error, `the renewal for ${this.#options.names[0]}, ${next}`);
  }
}
