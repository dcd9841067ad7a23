import { NetroleError } from "@netrole/core";

/** A host key cannot be read or stored (`storage`), or is not one that can serve (`invalid_key`). */
export class HostKeyError extends NetroleError<"storage" | "invalid_key"> {}

/** What the peer sent breaks the protocol. It ends the connection, and never reaches users. */
export class Violation extends Error {}
