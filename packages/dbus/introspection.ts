import { parseXml, XmlElement } from "@rgrove/parse-xml";
import { messageOf } from "@netrole/core/internal";
import { describe, WireError } from "./errors.ts";
import { parseType } from "./signature.ts";

/** One argument of a method or signal. */
export interface ArgumentInfo {
  /** Its name, if it has one. */
  name: string | undefined;
  /** Its type. */
  type: string;
}

/** What interfaces and their members have in common. */
export interface NamedInfo {
  /** Its name. */
  name: string;
  /** Its annotations, such as `org.freedesktop.DBus.Deprecated`. */
  annotations: Record<string, string>;
}

/** An interface, as introspection describes it. */
export interface InterfaceInfo extends NamedInfo {
  /** Its methods. */
  methods: (NamedInfo & { in: ArgumentInfo[]; out: ArgumentInfo[] })[];
  /** Its properties. */
  properties: (NamedInfo & { type: string; access: "read" | "write" | "readwrite" })[];
  /** Its signals. */
  signals: (NamedInfo & { args: ArgumentInfo[] })[];
}

/** An object, as introspection describes it. */
export interface NodeInfo {
  /** Its interfaces. */
  interfaces: InterfaceInfo[];
  /** The paths of its children, relative to its own. */
  children: string[];
}

const MAX_XML_LENGTH = 16 * 1024 * 1024;

const DOCTYPE = '<!DOCTYPE node PUBLIC "-//freedesktop//DTD D-BUS Object Introspection 1.0//EN"\n' +
  ' "http://www.freedesktop.org/standards/dbus/1.0/introspect.dtd">';

/** Introspection data as XML. Nothing needs escaping: every name and type has been checked. */
export function formatIntrospection({ interfaces, children }: NodeInfo): string {
  const element = (tag: string, attributes: object, inner: string[] = []): string[] => {
    const start = Object.entries(attributes)
      .reduce((text, [name, value]) => value ? `${text} ${name}="${value}"` : text, `<${tag}`);
    if (inner.length === 0) return [`${start}/>`];
    return [`${start}>`, ...inner.map((line) => `  ${line}`), `</${tag}>`];
  };
  const args = (list: ArgumentInfo[], direction?: string): string[] =>
    list.flatMap((arg) => element("arg", { ...arg, direction }));

  const lines = interfaces.flatMap(({ name, methods, properties, signals }) =>
    element("interface", { name }, [
      ...methods.flatMap(({ name, in: takes, out }) =>
        element("method", { name }, [...args(takes, "in"), ...args(out, "out")])
      ),
      ...signals.flatMap(({ name, args: list }) => element("signal", { name }, args(list))),
      ...properties.flatMap(({ annotations, ...attributes }) => {
        const notes = Object.entries(annotations)
          .flatMap(([name, value]) => element("annotation", { name, value }));
        return element("property", attributes, notes);
      }),
    ])
  );
  const nodes = children.flatMap((name) => element("node", { name }));
  return `${DOCTYPE}\n${element("node", {}, lines.concat(nodes)).join("\n")}\n`;
}

/** Reads introspection XML. Unknown elements are passed over, and no DTD is read. */
export function parseIntrospection(xml: string): NodeInfo {
  try {
    if (xml.length > MAX_XML_LENGTH) throw new Error("It is over 16 MiB.");
    // XML 1.0 §2.11. The parser would copy all of the text again for each CR.
    const text = xml.trimStart().replace(/\r\n?/g, "\n");
    const { root } = parseXml(text, { ignoreUndefinedEntities: true });
    if (root?.name !== "node") throw new Error("Its root is not <node>.");
    return {
      interfaces: within(root, "interface").map(readInterface),
      children: within(root, "node").map((node) => required(node, "name")),
    };
  } catch (error) {
    const why = error instanceof RangeError
      ? "It nests too deep."
      : messageOf(error).split("\n")[0];
    throw new WireError(`The peer's introspection data is not valid. ${why}`);
  }
}

function readInterface(element: XmlElement): InterfaceInfo {
  return {
    ...readNamed(element),
    methods: within(element, "method").map((method) => {
      const args = within(method, "arg");
      const isOut = (arg: XmlElement): boolean => arg.attributes.direction === "out";
      const takes = args.filter((arg) => !isOut(arg)).map(readArgument);
      return { ...readNamed(method), in: takes, out: args.filter(isOut).map(readArgument) };
    }),
    properties: within(element, "property").map((property) => {
      const access = required(property, "access");
      if (access !== "read" && access !== "write" && access !== "readwrite") {
        throw new Error(`A property's access is ${describe(access)}.`);
      }
      return { ...readNamed(property), type: readArgument(property).type, access };
    }),
    signals: within(element, "signal").map((signal) => {
      return { ...readNamed(signal), args: within(signal, "arg").map(readArgument) };
    }),
  };
}

function readNamed(element: XmlElement): NamedInfo {
  const notes = within(element, "annotation")
    .map((note) => [required(note, "name"), note.attributes.value ?? ""]);
  return { name: required(element, "name"), annotations: Object.fromEntries(notes) };
}

function readArgument(element: XmlElement): ArgumentInfo {
  return { name: element.attributes.name, type: parseType(required(element, "type")).text };
}

function within(parent: XmlElement, name: string): XmlElement[] {
  return parent.children
    .filter((child): child is XmlElement => child instanceof XmlElement && child.name === name);
}

function required(element: XmlElement, attribute: string): string {
  const value = element.attributes[attribute];
  if (value === undefined) throw new Error(`A <${element.name}> has no "${attribute}".`);
  return value;
}
