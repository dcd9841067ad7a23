import { NetroleError, UsageError } from "@netrole/core";

/**
 * An error as D-Bus carries it. Its `code` is the error's name, such as
 * `org.freedesktop.DBus.Error.UnknownMethod`. A method's handler throws one to send it.
 */
export class DBusError extends NetroleError {
  /** All the values of an error that was received. The first is usually the message, which is all that is sent. */
  readonly args: readonly unknown[];

  /** Makes the error called `name`. */
  constructor(name: string, message: string, options?: ErrorOptions & { args?: unknown[] }) {
    super(name, message, options);
    this.args = options?.args ?? [message];
  }
}

/** One of the errors that every implementation knows. */
export function standardError(name: string, message: string): DBusError {
  return new DBusError(`org.freedesktop.DBus.Error.${name}`, message);
}

/** The peer's bytes break the specification. */
export class WireError extends NetroleError<"protocol_error"> {
  constructor(message: string) {
    super("protocol_error", message);
  }
}

/** The caller gave something that D-Bus cannot carry. */
export function badArgument(message: string): UsageError {
  return new UsageError("invalid_argument", message);
}

/** A value in a few words, for an error's message. */
export function describe(value: unknown): string {
  if (typeof value === "string") {
    return JSON.stringify(value.length > 80 ? `${value.slice(0, 80)}…` : value);
  }
  if (Array.isArray(value)) return `an array of ${value.length}`;
  if (typeof value === "function") return "a function";
  if (value instanceof Promise) return "a promise";
  return typeof value === "object" && value !== null ? "an object" : String(value);
}
