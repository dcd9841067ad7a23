import type { Rule } from "@netrole/core/internal";
import { badArgument, describe } from "./errors.ts";
import { MAX_NAME_LENGTH } from "./limits.ts";

/** The bus itself, as the target of a call. */
export const BUS = {
  destination: "org.freedesktop.DBus",
  path: "/org/freedesktop/DBus",
  interface: "org.freedesktop.DBus",
} as const;

export const PEER = "org.freedesktop.DBus.Peer";
export const INTROSPECTABLE = "org.freedesktop.DBus.Introspectable";
export const PROPERTIES = "org.freedesktop.DBus.Properties";
export const OBJECT_MANAGER = "org.freedesktop.DBus.ObjectManager";

function nameRule(pattern: RegExp, expected: string): Rule {
  return (value) =>
    typeof value === "string" && value.length <= MAX_NAME_LENGTH && pattern.test(value)
      ? undefined
      : expected;
}

// A path may be megabytes long, so this looks for a fault rather than repeat a group.
const PATH_FAULT = /^(?!\/)|[^\w/]|\/\/|.\/$/;

/** The specification's "Valid Names" and "Valid Object Paths". */
export const valid: Readonly<Record<"path" | "interface" | "member" | "busName", Rule>> = {
  path: (value) =>
    typeof value === "string" && !PATH_FAULT.test(value)
      ? undefined
      : 'an object path such as "/com/example/Thing"',
  interface: nameRule(
    /^[A-Za-z_]\w*(\.[A-Za-z_]\w*)+$/,
    'a dotted name such as "com.example.Thing"',
  ),
  member: nameRule(/^[A-Za-z_]\w*$/, 'a name such as "DoThing", with no dot'),
  // Unique names are taken as loosely as dbus-daemon takes them, as it passes them on.
  busName: nameRule(
    /^(:[\w-]*(\.[\w-]+)*|[A-Za-z_-][\w-]*(\.[A-Za-z_-][\w-]*)+)$/,
    'a bus name such as "com.example.App" or ":1.42"',
  ),
};

/** Throws unless `value`, which the caller knows as `what`, passes `rule`. */
export function checkName(what: string, value: unknown, rule: Rule): void {
  const expected = rule(value);
  if (expected) throw badArgument(`The ${what} must be ${expected}, not ${describe(value)}.`);
}

/** Whether `path` is `root` or lies below it. */
export function isWithin(path: string, root: string): boolean {
  return root === "/" || path === root || (path.startsWith(root) && path[root.length] === "/");
}
