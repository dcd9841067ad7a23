import { lookup, type LookupAllOptions } from "node:dns";
import { performance } from "node:perf_hooks";
import { clearTimeout, setImmediate, setTimeout } from "node:timers";
import type { Loop } from "@netrole/core/internal";

/** The longest delay that `setTimeout` takes. A later entry just sets it again. */
const MAX_DELAY = 2 ** 31 - 1;

/** What the real drivers share: the runtime's clock, timer and resolver. */
export abstract class SystemDriver {
  protected loop!: Loop;
  #timer: ReturnType<typeof setTimeout> | undefined;
  #due = Infinity;

  start(loop: Loop): void {
    this.loop = loop;
  }

  now(): number {
    return performance.now() * 1000;
  }

  date(): number {
    return Date.now();
  }

  setTimer(due: number, keepAlive: boolean): void {
    if (due !== this.#due) {
      clearTimeout(this.#timer);
      const delay = Math.min(Math.max(Math.ceil((due - this.now()) / 1000), 1), MAX_DELAY);
      this.#timer = due === Infinity ? undefined : setTimeout(this.#fire, delay);
      this.#due = due;
    }
    if (keepAlive) this.#timer?.ref();
    else this.#timer?.unref();
  }

  requestSettle(): void {
    setImmediate(this.#settle);
  }

  resolve(name: string, port: number): Promise<string[]> {
    // Deno checks the permission for `port` if it is given, and otherwise for every port.
    const options = { all: true, port } as LookupAllOptions;
    return new Promise((resolve, reject) => {
      lookup(name, options, (error, found) => {
        if (error) reject(error);
        else resolve(found.map(({ address }) => address));
      });
    });
  }

  /**
   * Deno starts its signal thread a moment after the program, and panics if a flood of connections
   * has taken every descriptor by then. Listening for a signal starts it now.
   */
  protected prepareToListen(): void {
    if (typeof Deno === "undefined" || Deno.build.os === "windows") return;
    const listener = (): void => {};
    Deno.addSignalListener("SIGURG", listener);
    Deno.removeSignalListener("SIGURG", listener);
  }

  readonly #settle = (): void => this.loop.settle();

  readonly #fire = (): void => {
    this.#timer = undefined;
    this.#due = Infinity;
    this.loop.runTimers();
  };
}
