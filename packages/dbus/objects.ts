import { type SendResult, UsageError } from "@netrole/core";
import { SteadyMap } from "@netrole/core/internal";
import {
  compileInterface,
  type Interface,
  type InterfaceDefinition,
  type Method,
} from "./definition.ts";
import { badArgument, describe, standardError } from "./errors.ts";
import type { Link } from "./link.ts";
import { type Message, NO_REPLY_EXPECTED, SIGNAL } from "./message.ts";
import { checkName, INTROSPECTABLE, OBJECT_MANAGER, PEER, PROPERTIES, valid } from "./names.ts";
import { readProperties, standardInterfaces } from "./standard_interfaces.ts";
import { Variant } from "./variant.ts";

/** Something that is exported at a path. Disposing it takes it away. */
export interface Export extends Disposable {
  /** Where it is. */
  readonly path: string;
  /** Takes it away. */
  close(): void;
}

/** An exported interface. */
export interface ExportedInterface extends Export {
  /** Sends one of its signals, to one `destination` or to whoever listens. */
  emit(signal: string, args?: readonly unknown[], destination?: string): SendResult;
  /** Sends one `PropertiesChanged` for these properties, with their present values. */
  changed(...properties: string[]): SendResult;
}

/** A path where something is exported, or that lies above one. */
export interface Node {
  readonly path: string;
  readonly parent: Node | undefined;
  readonly children: Set<Node>;
  readonly interfaces: Map<string, Interface>;
  manager: boolean;
}

const STANDARD_NAMES: readonly string[] = [PEER, INTROSPECTABLE, PROPERTIES, OBJECT_MANAGER];

/** The tree of objects that one connection exports. */
export class Objects {
  readonly #link: Link;
  readonly #nodes = new SteadyMap<string, Node>();
  #standard: readonly Interface[] | undefined;

  constructor(link: Link) {
    this.#link = link;
  }

  export(path: string, definition: InterfaceDefinition): ExportedInterface {
    checkName("path", path, valid.path);
    const exported = compileInterface(definition);
    const { name } = exported.info;
    if (STANDARD_NAMES.includes(name)) {
      throw badArgument(`${name} is built in. For an ObjectManager, call exportManager().`);
    }
    if (this.#nodes.get(path)?.interfaces.has(name)) throw taken(name, path);
    // This goes first, so that a getter that throws leaves nothing behind.
    this.#announce(path, "InterfacesAdded", "oa{sa{sv}}", (whole) => {
      const added = [...whole ? this.#builtIn.slice(0, 3) : [], exported];
      return new Map(added.map((each) => [each.info.name, readProperties(each)]));
    });
    const node = this.#make(path);
    node.interfaces.set(name, exported);

    const live = (): boolean => node.interfaces.get(name) === exported;
    const close = (): void => {
      if (!live()) return;
      node.interfaces.delete(name);
      this.#prune(node);
      this.#announce(path, "InterfacesRemoved", "oas", (whole) => {
        return [...whole ? STANDARD_NAMES.slice(0, 3) : [], name];
      });
    };
    const emit: ExportedInterface["emit"] = (member, args = [], destination) => {
      const signature = exported.signals.get(member);
      if (signature === undefined) throw badArgument(`${name} has no signal ${describe(member)}.`);
      if (!live()) return "refused";
      const fields = { path, interface: name, member, destination };
      return this.#link.send(SIGNAL, NO_REPLY_EXPECTED, fields, signature, args);
    };
    const changed = (...names: string[]): SendResult =>
      live() ? this.changed(path, exported, names) : "refused";
    return { path, emit, changed, close, [Symbol.dispose]: close };
  }

  exportManager(path: string): Export {
    checkName("path", path, valid.path);
    const node = this.#make(path);
    if (node.manager) throw taken(OBJECT_MANAGER, path);
    let open = node.manager = true;
    const close = (): void => {
      if (!open) return;
      open = node.manager = false;
      this.#prune(node);
    };
    return { path, close, [Symbol.dispose]: close };
  }

  /** Sends `PropertiesChanged`, if any of `names` is a property that tells of its changes. */
  changed(path: string, { info, properties }: Interface, names: readonly string[]): SendResult {
    const values = new Map<string, Variant>(), invalidated: string[] = [];
    for (const name of names) {
      const property = properties.get(name);
      if (!property) throw badArgument(`${info.name} has no property ${describe(name)}.`);
      const { emitsChanged = true, type } = property;
      if (emitsChanged === false || emitsChanged === "const") continue;
      if (emitsChanged === true && property.get) {
        values.set(name, new Variant(type, property.get()));
      } else invalidated.push(name);
    }
    if (values.size === 0 && invalidated.length === 0) return "ok";
    const fields = { path, interface: PROPERTIES, member: "PropertiesChanged" };
    const args = [info.name, values, invalidated];
    return this.#link.send(SIGNAL, NO_REPLY_EXPECTED, fields, "sa{sv}as", args);
  }

  node(path: string): Node | undefined {
    return this.#nodes.get(path);
  }

  /** All that answers at a path. Any path can be pinged, and the root can always be explored. */
  interfacesAt(path: string): Interface[] {
    const node = this.#nodes.get(path);
    if (!node) return this.#builtIn.slice(0, path === "/" ? 2 : 1);
    const count = node.manager ? 4 : node.interfaces.size > 0 ? 3 : 2;
    return [...this.#builtIn.slice(0, count), ...node.interfaces.values()];
  }

  /** The method that a call is for. It throws the error to answer with if there is none. */
  findMethod({ path, interface: name, member }: Message): Method {
    const node = this.#nodes.get(path!);
    const own = node?.interfaces.get(name!)?.methods.get(member!);
    if (own) return own;
    const candidates = this.interfacesAt(path!).filter(({ info }) => !name || info.name === name);
    const method = candidates.findLast(({ methods }) => methods.has(member!))?.methods.get(member!);
    if (method) return method;
    if (!node && (!name || candidates.length === 0)) {
      throw standardError("UnknownObject", `There is no object at ${describe(path)}.`);
    }
    throw candidates.length === 0
      ? standardError("UnknownInterface", `${path} has no interface ${name}.`)
      : standardError("UnknownMethod", `${name ?? path} has no method ${member}.`);
  }

  /** In the order of `STANDARD_NAMES`. */
  get #builtIn(): readonly Interface[] {
    return this.#standard ??= standardInterfaces(this).map(compileInterface);
  }

  /** Signals from each manager above `path`. `whole` says that the object itself comes or goes. */
  #announce(path: string, member: string, type: string, list: (whole: boolean) => unknown): void {
    const whole = !this.#nodes.get(path)?.interfaces.size;
    for (let above = parentOf(path); above; above = parentOf(above)) {
      if (!this.#nodes.get(above)?.manager) continue;
      const fields = { path: above, interface: OBJECT_MANAGER, member };
      this.#link.send(SIGNAL, NO_REPLY_EXPECTED, fields, type, [path, list(whole)]);
    }
  }

  #make(path: string): Node {
    const found = this.#nodes.get(path);
    if (found) return found;
    const above = parentOf(path);
    const parent = above ? this.#make(above) : undefined;
    const node: Node = { path, parent, children: new Set(), interfaces: new Map(), manager: false };
    parent?.children.add(node);
    this.#nodes.set(path, node);
    return node;
  }

  #prune(node: Node | undefined): void {
    for (
      ;
      node && !node.manager && !node.interfaces.size && !node.children.size;
      node = node.parent
    ) {
      this.#nodes.delete(node.path);
      node.parent?.children.delete(node);
    }
  }
}

function parentOf(path: string): string | undefined {
  return path === "/" ? undefined : path.slice(0, path.lastIndexOf("/")) || "/";
}

function taken(name: string, path: string): UsageError {
  return new UsageError("invalid_state", `${name} is already exported at ${path}.`);
}
