import { checkOptions, is, type Rules } from "@netrole/core/internal";
import { badArgument } from "./errors.ts";
import type { ArgumentInfo, InterfaceInfo } from "./introspection.ts";
import type { Message } from "./message.ts";
import { checkName, valid } from "./names.ts";
import { parseSignature, parseType } from "./signature.ts";

/** Arguments: a signature such as `"su"`, or with names, `{ text: "s", count: "u" }`. */
export type Arguments = string | Readonly<Record<string, string>>;

/** A method to export. */
export interface MethodDefinition {
  /** What it takes. A call with other types gets `InvalidArgs`. @default "" */
  in?: Arguments;
  /** What it returns. @default "" */
  out?: Arguments;
  /**
   * Returns the one value of `out`, an array if there are several, or a promise of either. It
   * throws a `DBusError` to send that; anything else thrown is reported, and sent as `Failed`.
   */
  handler(args: unknown[], call: Message): unknown;
}

/** A property to export. It needs `get`, `set` or both. */
export interface PropertyDefinition {
  /** Its type. */
  type: string;
  /** Gives its value at once. */
  get?(): unknown;
  /** Takes a new value, and may be async. Afterwards `PropertiesChanged` is sent. */
  set?(value: unknown, call: Message): unknown;
  /** What `PropertiesChanged` says of it: its value, only its name, or nothing. @default true */
  emitsChanged?: boolean | "invalidates" | "const";
}

/** An interface to export. One definition can serve many paths and connections. */
export interface InterfaceDefinition {
  /** Its name, such as `com.example.Thermostat`. */
  name: string;
  /** Its methods, by name. */
  methods?: Readonly<Record<string, MethodDefinition>>;
  /** Its properties, by name. */
  properties?: Readonly<Record<string, PropertyDefinition>>;
  /** The arguments of its signals, by name. */
  signals?: Readonly<Record<string, Arguments>>;
}

/** A method, ready to be called. */
export interface Method {
  readonly takes: string;
  readonly returns: string;
  /** How many values it returns. */
  readonly results: number;
  readonly handler: MethodDefinition["handler"];
}

/** An interface whose definition has been checked. */
export interface Interface {
  readonly info: InterfaceInfo;
  readonly methods: ReadonlyMap<string, Method>;
  readonly properties: ReadonlyMap<string, PropertyDefinition>;
  /** Each signal's signature. */
  readonly signals: ReadonlyMap<string, string>;
}

const INTERFACE_RULES: Rules<InterfaceDefinition> = {
  name: is.string,
  methods: is.object,
  properties: is.object,
  signals: is.object,
};

const METHOD_RULES: Rules<MethodDefinition> = {
  in: is.either(is.string, is.object),
  out: is.either(is.string, is.object),
  handler: is.function,
};

const PROPERTY_RULES: Rules<PropertyDefinition> = {
  type: is.string,
  get: is.function,
  set: is.function,
  emitsChanged: is.oneOf(true, false, "invalidates", "const"),
};

/** Checks a definition, and lays it out for dispatch and for introspection. */
export function compileInterface(definition: InterfaceDefinition): Interface {
  checkOptions("export", definition, INTERFACE_RULES);
  const { name } = definition;
  checkName("interface's name", name, valid.interface);
  const info: InterfaceInfo = { name, methods: [], properties: [], signals: [], annotations: {} };

  const methods = new Map<string, Method>();
  for (const [member, method] of Object.entries(definition.methods ?? {})) {
    checkName("method's name", member, valid.member);
    checkOptions(`${name}.${member}`, method, METHOD_RULES);
    if (!method.handler) throw badArgument(`${name}.${member} needs a "handler".`);
    const takes = listArguments(method.in), out = listArguments(method.out);
    info.methods.push({ name: member, in: takes, out, annotations: {} });
    methods.set(member, {
      takes: signatureOf(takes),
      returns: signatureOf(out),
      results: out.length,
      handler: method.handler.bind(method),
    });
  }

  const properties = new Map(Object.entries(definition.properties ?? {}));
  for (const [member, property] of properties) {
    // The specification allows any name here, and some services use hyphens.
    checkName("property's name", member.replaceAll("-", "_"), valid.member);
    checkOptions(`${name}.${member}`, property, PROPERTY_RULES);
    const { get, set, emitsChanged = true } = property;
    if (!get && !set) throw badArgument(`${name}.${member} needs "get", "set" or both.`);
    info.properties.push({
      name: member,
      type: parseType(property.type).text,
      access: get && set ? "readwrite" : get ? "read" : "write",
      annotations: emitsChanged === true
        ? {}
        : { "org.freedesktop.DBus.Property.EmitsChangedSignal": String(emitsChanged) },
    });
  }

  const signals = new Map<string, string>();
  for (const [member, declared] of Object.entries(definition.signals ?? {})) {
    checkName("signal's name", member, valid.member);
    const args = listArguments(declared);
    info.signals.push({ name: member, args, annotations: {} });
    signals.set(member, signatureOf(args));
  }
  return { info, methods, properties, signals };
}

/** The signature of a list of arguments. */
export function signatureOf(args: readonly ArgumentInfo[]): string {
  return args.map(({ type }) => type).join("");
}

function listArguments(declared: Arguments = ""): ArgumentInfo[] {
  if (typeof declared === "string") {
    return parseSignature(declared).map(({ text }) => ({ name: undefined, type: text }));
  }
  const args = Object.entries(declared).map(([name, type]) => {
    // This also keeps out names such as "2", which an object would put first.
    checkName("argument's name", name.replaceAll("-", "_"), valid.member);
    return { name, type: parseType(type).text };
  });
  parseSignature(signatureOf(args));
  return args;
}
