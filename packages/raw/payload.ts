import { type Binary, UsageError } from "@netrole/core";
import { encodeUtf8, viewBytes } from "@netrole/core/internal";

/** The bytes of what a user gave to `send`. */
export function payloadOf(data: string | Binary): Uint8Array {
  const bytes = typeof data === "string" ? encodeUtf8(data) : viewBytes(data);
  if (bytes) return bytes;
  throw new UsageError("invalid_argument", "send: expected a string or binary data.");
}
