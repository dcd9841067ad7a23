import { capability } from "@netrole/core/internal";
import { EventWatch, type Watch, type WatchOptions } from "./watch.ts";

/** Calls `handler` each time that the process gets a signal, such as `SIGHUP`, instead of dying. */
export function onSignal(name: string, handler: () => unknown, options: WatchOptions = {}): Watch {
  const watch = new EventWatch("onSignal", handler, options);
  return watch.start(capability(watch.loop.io, "signals")(name, watch.fire), options.signal);
}
