import type { Address } from "@netrole/core";
import type { Adopt, Binding, BindOptions, Loop } from "@netrole/core/internal";

/** What a worker of `@netrole/cluster` does in place of what any thread does. */
export interface ThreadHooks {
  /** Listens through the main thread, at an address or on an inherited descriptor. */
  listen?(
    loop: Loop,
    where: Address | number,
    options: BindOptions,
    adopt: Adopt,
  ): Promise<Binding>;
  /** What `defaultContext` gives. */
  context?: Loop;
  /** On the thread that started the workers: each hears that `dropPrivileges` has run. */
  readonly dropped: Set<() => void>;
}

/** This thread's hooks. */
export const threadHooks: ThreadHooks = { dropped: new Set() };
