import { SteadyMap } from "./steady_map.ts";

/** The most levels that a filter may have. */
export const MAX_FILTER_DEPTH = 128;

/** What is wrong with a topic filter, or nothing if it is valid (MQTT 5 §4.7.1). */
export function filterFault(filter: string): string | undefined {
  if (filter === "") return "it is empty";
  const levels = filter.split("/", MAX_FILTER_DEPTH + 1);
  if (levels.length > MAX_FILTER_DEPTH) return `it has more than ${MAX_FILTER_DEPTH} levels`;
  if (levels.some((level) => level.length > 1 && /[+#]/.test(level))) {
    return '"+" and "#" must each be a whole level';
  }
  return levels.slice(0, -1).includes("#") ? '"#" must be the last level' : undefined;
}

interface Level<Value> {
  value: Value | undefined;
  children: SteadyMap<string, Level<Value>> | undefined;
}

/** Values by valid filter. Matching a topic costs the same however many filters miss it. */
export class FilterTree<Value> {
  readonly #root: Level<Value> = { value: undefined, children: undefined };

  /** Whether it holds no filter. */
  get empty(): boolean {
    return this.#root.children === undefined;
  }

  /** The value of exactly this filter. */
  get(filter: string): Value | undefined {
    let level: Level<Value> | undefined = this.#root;
    for (const name of filter.split("/")) level = level?.children?.get(name);
    return level?.value;
  }

  /** Sets the value of a filter. */
  set(filter: string, value: Value): void {
    let level = this.#root;
    for (const name of filter.split("/")) {
      const children: SteadyMap<string, Level<Value>> = level.children ??= new SteadyMap();
      level = children.get(name) ?? { value: undefined, children: undefined };
      children.set(name, level);
    }
    level.value = value;
  }

  /** Removes a filter, and the levels that only it needed. */
  delete(filter: string): void {
    prune(this.#root, filter.split("/"), 0);
  }

  /** The values of all filters that match `topic`. */
  match(topic: string): Value[] {
    const found: Value[] = [];
    if (!this.empty) collect(this.#root, topic.split("/", MAX_FILTER_DEPTH + 1), 0, found);
    return found;
  }
}

function prune<Value>(level: Level<Value>, names: string[], depth: number): void {
  if (depth === names.length) {
    level.value = undefined;
    return;
  }
  const child = level.children?.get(names[depth]);
  if (!child) return;
  prune(child, names, depth + 1);
  if (child.value === undefined && !child.children) level.children!.delete(names[depth]);
  if (level.children!.size === 0) level.children = undefined;
}

function collect<Value>(level: Level<Value>, names: string[], depth: number, found: Value[]): void {
  const name: string | undefined = names[depth];
  if (name === undefined && level.value !== undefined) found.push(level.value);
  const { children } = level;
  if (!children) return;
  // MQTT 5 §4.7.2: a filter that starts with a wildcard does not match a topic that starts with $.
  const wild = depth > 0 || !name.startsWith("$");
  const rest = wild ? children.get("#")?.value : undefined;
  if (rest !== undefined) found.push(rest);
  if (name === undefined) return;
  const any = wild ? children.get("+") : undefined;
  if (any) collect(any, names, depth + 1, found);
  const exact = name === "+" || name === "#" ? undefined : children.get(name);
  if (exact) collect(exact, names, depth + 1, found);
}
