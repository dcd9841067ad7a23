import { ConnectionError, type Context, type Role, Sul, type Wsi } from "@netrole/core";
import { adopt, type Adoptable } from "@netrole/net";
import { Line, type LineTiming } from "./line.ts";

/** Milliseconds between tries to open a device that has gone. */
const REOPEN_INTERVAL = 1000;

/** Runs a {@linkcode Line} on a source. A device that is unplugged is opened again when it is back. */
export class LineKeeper {
  readonly #context: Context;
  readonly #source: Adoptable;
  readonly #timing: LineTiming;
  readonly #accept: ((wsi: Wsi) => void) | undefined;
  readonly #reopen: Sul;
  readonly #finished = Promise.withResolvers<void>();
  #wsi!: Wsi<Line>;
  #ref = true;
  #closed = false;

  /** It throws if the source cannot be opened now. */
  constructor(
    context: Context,
    source: Adoptable,
    timing: LineTiming,
    accept?: (wsi: Wsi) => void,
  ) {
    this.#context = context;
    this.#source = isFile(source) ? { mode: "read-write", ...source } : source;
    this.#timing = timing;
    this.#accept = accept;
    this.#reopen = new Sul(context.scheduler, () => this.#retry(), { ref: accept !== undefined });
    this.#start();
  }

  /** Resolves once it is closed, or a source that cannot be opened again has ended. */
  get finished(): Promise<void> {
    return this.#finished.promise;
  }

  open<Data>(role: Role<Data>, data: Data): Promise<Wsi<Data>> {
    return this.#wsi.data.open(role, data);
  }

  setRef(ref: boolean): void {
    this.#ref = ref;
    if (ref) this.#wsi.ref();
    else this.#wsi.unref();
  }

  close(): Promise<void> {
    this.#closed = true;
    this.#reopen.cancel();
    if (this.#wsi.state === "closed") this.#finished.resolve();
    else this.#wsi.data.close();
    return this.finished;
  }

  #start(): void {
    const line = new Line(this.#timing, this.#accept);
    this.#wsi = adopt(this.#source, Line.role, line, { context: this.#context });
    this.setRef(this.#ref);
    line.finished.then(() => this.#ended());
  }

  #ended(): void {
    const lasting = isFile(this.#source) && !this.#closed && !this.#context.signal.aborted;
    if (lasting) this.#reopen.schedule(REOPEN_INTERVAL * 1000);
    else this.#finished.resolve();
  }

  #retry(): void {
    try {
      if (!this.#context.signal.aborted) return this.#start();
    } catch (error) {
      if (!(error instanceof ConnectionError)) this.#context.report(error, "opening the line");
    }
    this.#ended();
  }
}

function isFile(source: Adoptable): source is Extract<Adoptable, { file: unknown }> {
  return typeof source === "object" && "file" in source;
}
