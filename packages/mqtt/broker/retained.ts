import { SteadyMap } from "@netrole/core/internal";
import type { Parcel } from "./parcel.ts";

/** What a level of the tree is taken to cost, so that deep topics count for what they take. */
const LEVEL_COST = 64;

interface Level {
  parcel: Parcel | undefined;
  children: SteadyMap<string, Level> | undefined;
}

/** Retained messages, in a tree of topic levels so that a filter visits only what it can match. */
export class Retained {
  count = 0;
  bytes = 0;
  readonly #root: Level = { parcel: undefined, children: undefined };

  /** How much `bytes` would grow if `parcel` were set. */
  growth(parcel: Parcel): number {
    let level: Level | undefined = this.#root;
    for (const name of parcel.topic.split("/")) level = level?.children?.get(name);
    return costOf(parcel) - costOf(level?.parcel);
  }

  /** Sets a topic's message, or clears it. Returns the one that it had. */
  set(topic: string, parcel: Parcel | undefined): Parcel | undefined {
    const names = topic.split("/");
    const path = [this.#root];
    for (const name of names) {
      const children: SteadyMap<string, Level> = path.at(-1)!.children ??= new SteadyMap();
      if (!children.has(name)) children.set(name, { parcel: undefined, children: undefined });
      path.push(children.get(name)!);
    }
    const old = path.at(-1)!.parcel;
    path.at(-1)!.parcel = parcel;
    this.count += Number(parcel !== undefined) - Number(old !== undefined);
    this.bytes += costOf(parcel) - costOf(old);
    for (let i = names.length; i > 0 && !path[i].parcel && !path[i].children?.size; i--) {
      path[i - 1].children!.delete(names[i - 1]);
    }
    return old;
  }

  /** The messages that a filter matches, found only as they are asked for. */
  match(filter: string): Iterator<Parcel> {
    return walk(this.#root, filter.split("/"), 0);
  }

  /** Every message, with those whose topics start with `$`. */
  all(): Iterable<Parcel> {
    return walk(this.#root, ["", "#"], 1);
  }
}

function costOf(parcel: Parcel | undefined): number {
  return parcel ? parcel.cost + LEVEL_COST * parcel.topic.split("/").length : 0;
}

function* walk(level: Level, names: string[], depth: number): Generator<Parcel> {
  const name: string | undefined = names[depth];
  if (level.parcel && (name === undefined || name === "#")) yield level.parcel;
  if (name === undefined || !level.children) return;
  if (name !== "+" && name !== "#") {
    const child = level.children.get(name);
    if (child) yield* walk(child, names, depth + 1);
    return;
  }
  // "#" goes on matching at every level below.
  const rest = name === "#" ? ["", "#"] : names;
  for (const [key, child] of level.children) {
    if (depth > 0 || !key.startsWith("$")) yield* walk(child, rest, name === "#" ? 1 : depth + 1);
  }
}
