import type { Context } from "./context.ts";
import type { Topics } from "./topics.ts";

/** Hears of each set of topics in a context, under the name that other nodes know it by. */
export interface DirectoryWatcher {
  /** `topics` is now known as `name`. */
  added(name: string, topics: Topics): void;
  /** `topics` is known as `name` no longer. */
  removed(name: string, topics: Topics): void;
}

const directories = new WeakMap<Context, Directory>();

/** The topics of a context's vhosts and brokers, for whatever joins them to other contexts. */
export class Directory {
  readonly #names = new Map<Topics, string>();
  readonly #taken = new Set<string>();
  readonly #watchers = new Set<DirectoryWatcher>();

  /** The directory of `context`, made on first use. */
  static of(context: Context): Directory {
    if (!directories.has(context)) directories.set(context, new Directory());
    return directories.get(context)!;
  }

  /** Enters `topics` under `name`, and tells the watchers. */
  add(topics: Topics, name: string): void {
    this.#names.set(topics, name);
    this.#taken.add(name);
    for (const watcher of this.#watchers) watcher.added(name, topics);
  }

  /**
   * The first of `series#0`, `series#1` and so on that is free. Numbers keep unnamed vhosts apart,
   * and pair them up between contexts that run the same program.
   */
  freeName(series: string): string {
    let number = 0;
    while (this.#taken.has(`${series}#${number}`)) number++;
    return `${series}#${number}`;
  }

  /** Frees the name of `topics`, if it has one, and tells the watchers. */
  remove(topics: Topics): void {
    const name = this.#names.get(topics);
    if (name === undefined) return;
    this.#names.delete(topics);
    this.#taken.delete(name);
    for (const watcher of this.#watchers) watcher.removed(name, topics);
  }

  /** Tells `watcher` of all that there are and will be. The call that it returns removes them all. */
  watch(watcher: DirectoryWatcher): () => void {
    this.#watchers.add(watcher);
    for (const [topics, name] of this.#names) watcher.added(name, topics);
    return () => {
      if (!this.#watchers.delete(watcher)) return;
      for (const [topics, name] of this.#names) watcher.removed(name, topics);
    };
  }
}
