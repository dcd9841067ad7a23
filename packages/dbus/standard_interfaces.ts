import { isThenable } from "@netrole/core/internal";
import type { Interface, InterfaceDefinition, PropertyDefinition } from "./definition.ts";
import { describe, standardError } from "./errors.ts";
import { machineId } from "./host.ts";
import { formatIntrospection } from "./introspection.ts";
import type { Message } from "./message.ts";
import { INTROSPECTABLE, OBJECT_MANAGER, PEER, PROPERTIES } from "./names.ts";
import type { Objects } from "./objects.ts";
import { Variant } from "./variant.ts";

/** Peer, Introspectable, Properties and ObjectManager, as the specification defines them. */
export function standardInterfaces(objects: Objects): InterfaceDefinition[] {
  return [peer, introspectable(objects), properties(objects), objectManager(objects)];
}

/** The values of all the properties that can be read. */
export function readProperties({ properties }: Interface): Map<string, Variant> {
  const values = new Map<string, Variant>();
  for (const [name, property] of properties) {
    if (property.get) values.set(name, new Variant(property.type, property.get()));
  }
  return values;
}

const peer: InterfaceDefinition = {
  name: PEER,
  methods: {
    Ping: { handler() {} },
    GetMachineId: { out: { machine_uuid: "s" }, handler: machineId },
  },
};

function introspectable(objects: Objects): InterfaceDefinition {
  const handler = (_args: unknown[], { path }: Message): string =>
    formatIntrospection({
      interfaces: objects.interfacesAt(path!).map(({ info }) => info),
      children: Array.from(objects.node(path!)?.children ?? [], (child) => {
        return child.path.slice(child.path.lastIndexOf("/") + 1);
      }),
    });
  return { name: INTROSPECTABLE, methods: { Introspect: { out: { xml_data: "s" }, handler } } };
}

function properties(objects: Objects): InterfaceDefinition {
  // An empty name stands for any interface.
  const named = (path: string, name: string): Interface[] => {
    const found = objects.interfacesAt(path).filter(({ info }) => !name || info.name === name);
    if (found.length > 0) return found;
    throw standardError("UnknownInterface", `${path} has no interface ${describe(name)}.`);
  };
  const find = (path: string, name: string, member: string): [Interface, PropertyDefinition] => {
    const owner = named(path, name).find(({ properties }) => properties.has(member));
    if (owner) return [owner, owner.properties.get(member)!];
    throw standardError("UnknownProperty", `${name || path} has no property ${describe(member)}.`);
  };
  return {
    name: PROPERTIES,
    methods: {
      Get: {
        in: { interface_name: "s", property_name: "s" },
        out: { value: "v" },
        handler([name, member]: [string, string], { path }) {
          const [, property] = find(path!, name, member);
          if (!property.get) throw standardError("AccessDenied", `${member} cannot be read.`);
          return new Variant(property.type, property.get());
        },
      },
      GetAll: {
        in: { interface_name: "s" },
        out: { properties: "a{sv}" },
        handler: ([name]: [string], { path }) =>
          new Map(named(path!, name).flatMap((each) => [...readProperties(each)])),
      },
      Set: {
        in: { interface_name: "s", property_name: "s", value: "v" },
        handler([name, member, { signature, value }]: [string, string, Variant], call) {
          const [owner, property] = find(call.path!, name, member);
          if (!property.set) throw standardError("PropertyReadOnly", `${member} is read-only.`);
          if (signature !== property.type) {
            const message = `${member} has the type "${property.type}", not "${signature}".`;
            throw standardError("InvalidArgs", message);
          }
          const announce = (): unknown => objects.changed(call.path!, owner, [member]);
          const result = property.set(value, call);
          return isThenable(result) ? result.then(announce) : announce();
        },
      },
    },
    signals: {
      PropertiesChanged: {
        interface_name: "s",
        changed_properties: "a{sv}",
        invalidated_properties: "as",
      },
    },
  };
}

function objectManager(objects: Objects): InterfaceDefinition {
  const handler = (_args: unknown[], { path }: Message): Map<string, unknown> => {
    const managed = new Map<string, unknown>();
    const below = new Set(objects.node(path!)!.children);
    for (const node of below) {
      for (const child of node.children) below.add(child);
      if (node.interfaces.size === 0) continue;
      const all = objects.interfacesAt(node.path);
      managed.set(node.path, new Map(all.map((each) => [each.info.name, readProperties(each)])));
    }
    return managed;
  };
  return {
    name: OBJECT_MANAGER,
    methods: { GetManagedObjects: { out: { objects: "a{oa{sa{sv}}}" }, handler } },
    signals: {
      InterfacesAdded: { object_path: "o", interfaces_and_properties: "a{sa{sv}}" },
      InterfacesRemoved: { object_path: "o", interfaces: "as" },
    },
  };
}
