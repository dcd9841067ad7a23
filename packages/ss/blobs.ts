import { UsageError } from "@netrole/core";
import { copyBytes, decodeUtf8, didYouMean, encodeUtf8 } from "@netrole/core/internal";

/** What a blob is for. */
export type BlobName =
  | "auth"
  | "auth_request"
  | "aws_key_id"
  | "aws_secret_key"
  | "aws_session_token"
  | "client_cert"
  | "client_key"
  | "device_serial"
  | "device_fw_version"
  | "device_type"
  | "mqtt_client_id"
  | "mqtt_username"
  | "mqtt_password";

/** How many slots each name has. */
const SLOTS: Readonly<Record<BlobName, number>> = {
  auth: 4,
  auth_request: 4,
  aws_key_id: 4,
  aws_secret_key: 4,
  aws_session_token: 4,
  client_cert: 255,
  client_key: 255,
  device_serial: 1,
  device_fw_version: 1,
  device_type: 1,
  mqtt_client_id: 1,
  mqtt_username: 1,
  mqtt_password: 1,
};

/** A blob's contents. Text is kept as UTF-8. */
export type BlobValue = string | Uint8Array;

/** The first contents of a store: for each name, slot 0 or a list of slots. */
export type BlobsInit = {
  readonly [Name in BlobName]?: BlobValue | readonly (BlobValue | undefined)[];
};

/** The secrets and identity that a policy refers to and does not hold. Each use reads it afresh. */
export class BlobStore {
  readonly #blobs = new Map<string, Uint8Array>();

  /** Makes a store that holds `init`. */
  constructor(init: BlobsInit = {}) {
    for (const [name, given] of Object.entries(init)) {
      const values = Array.isArray(given) ? given : [given];
      values.forEach((value, slot) => this.set(name as BlobName, value, slot));
    }
  }

  /** A copy of what a slot holds. */
  get(name: BlobName, slot: number = 0): Uint8Array | undefined {
    const bytes = this.#blobs.get(keyOf(name, slot));
    return bytes && copyBytes(bytes);
  }

  /** What a slot holds as text, without the byte-order mark and last line break of a saved file. */
  text(name: BlobName, slot: number = 0): string | undefined {
    const bytes = this.#blobs.get(keyOf(name, slot));
    return bytes && decodeUtf8(bytes, 0, bytes.length).replace(/^\uFEFF|\r?\n$/g, "");
  }

  /** Fills a slot with a copy of `value`, or with `undefined` empties it. */
  set(name: BlobName, value: BlobValue | undefined, slot: number = 0): void {
    const key = keyOf(name, slot);
    if (value === undefined) this.#blobs.delete(key);
    else if (typeof value === "string") this.#blobs.set(key, encodeUtf8(value));
    else if (value instanceof Uint8Array) this.#blobs.set(key, copyBytes(value));
    else throw new UsageError("invalid_argument", `The blob "${name}" must be text or bytes.`);
  }
}

function keyOf(name: BlobName, slot: number): string {
  if (!Object.hasOwn(SLOTS, name)) {
    const names = Object.keys(SLOTS);
    const hint = didYouMean(String(name), names, `The blobs are ${names.join(", ")}.`);
    throw new UsageError("invalid_argument", `There is no blob "${name}".${hint}`);
  }
  if (Number.isInteger(slot) && slot >= 0 && slot < SLOTS[name]) return `${name} ${slot}`;
  const message = `The slots of "${name}" are 0 to ${SLOTS[name] - 1}, so there is no ${slot}.`;
  throw new UsageError("invalid_argument", message);
}
