import { UsageError } from "@netrole/core";
import { checkOptions, is, type Rules } from "@netrole/core/internal";
import {
  type Family,
  familyNumber,
  familyOf,
  ipText,
  type NameOf,
  prefixOption,
  scopeName,
} from "./fields.ts";
import { Attributes, encodeBody, u32, words } from "./message.ts";

/** An IP address on an interface. */
export interface InterfaceAddress {
  /** The address, without a zone. */
  readonly address: string;
  /** The length of its subnet's prefix, in bits. */
  readonly prefix: number;
  /** The name of its interface. */
  readonly interface: string;
  /** The index of its interface. */
  readonly index: number;
  /** Its IP version. */
  readonly family: Family;
  /** How far it is good for: `global`, `site`, `link` or `host`. */
  readonly scope: string;
  /** The other end's address, on a point-to-point link. */
  readonly peer: string | null;
  /** Whether it cannot be used, as duplicate address detection is still running or has failed. */
  readonly tentative: boolean;
  /** Whether its preferred lifetime is over. */
  readonly deprecated: boolean;
  /** Whether it is an IPv6 privacy address. */
  readonly temporary: boolean;
  /** Whether it is a Mobile IPv6 home address. */
  readonly home: boolean;
}

/** An address to add or remove. */
export interface AddressOptions {
  /** The address, alone or as `address/prefix`. */
  address: string;
  /** The length of its subnet's prefix. @default the one in `address`, or else 32 or 128 */
  prefix?: number;
  /** The name of the interface. */
  interface: string;
}

/** The size of `ifaddrmsg`. */
export const ADDRESS_SIZE = 8;

const IFA = { ADDRESS: 1, LOCAL: 2 };
const TEMPORARY = 0x01, OPTIMISTIC = 0x04, HOME = 0x10, DEPRECATED = 0x20, TENTATIVE = 0x40;
const SCOPE_HOST = 254;

const RULES: Rules<AddressOptions> = {
  address: is.string,
  prefix: is.between(0, 128),
  interface: is.string,
};

/** An address from a dump may be handed back to be removed. */
const DUMPED_RULES: Rules<InterfaceAddress> = {
  ...RULES,
  index: is.count,
  family: is.oneOf(4, 6),
  scope: is.string,
  peer: is.either(is.string, is.oneOf(null)),
  tentative: is.boolean,
  deprecated: is.boolean,
  temporary: is.boolean,
  home: is.boolean,
};

export function decodeAddress(body: Uint8Array, nameOf: NameOf): InterfaceAddress | undefined {
  const attributes = new Attributes(body, ADDRESS_SIZE);
  const family = familyOf(body[0]);
  if (!family) return undefined;
  // Where both are given, IFA_ADDRESS is the peer's.
  const far = ipText(attributes.bytes(IFA.ADDRESS));
  const address = ipText(attributes.bytes(IFA.LOCAL)) ?? far;
  if (!address) return undefined;
  const flags = body[2];
  const index = u32(body, 4);
  return {
    address,
    prefix: body[1],
    interface: nameOf(index),
    index,
    family,
    scope: scopeName(body[3]),
    peer: far === address ? null : far,
    tentative: (flags & (TENTATIVE | OPTIMISTIC)) === TENTATIVE,
    deprecated: (flags & DEPRECATED) !== 0,
    // For IPv4 the same bit means "secondary".
    temporary: family === 6 && (flags & TEMPORARY) !== 0,
    home: (flags & HOME) !== 0,
  };
}

/** Checks `options`, and gives what makes their body once the interface's index is known. */
export function encodeAddress(
  caller: string,
  options: AddressOptions,
): (index: number) => Uint8Array {
  checkOptions(caller, options, caller === "removeAddress" ? DUMPED_RULES : RULES);
  const { bytes, length } = prefixOption(caller, "address", options.address);
  const { prefix = length } = options;
  if (prefix > bytes.length * 8 || (prefix !== length && options.address.includes("/"))) {
    const message = `${caller}: a "prefix" of ${prefix} does not go with ${options.address}.`;
    throw new UsageError("invalid_option", message);
  }
  if (options.interface === undefined) {
    throw new UsageError("invalid_option", `${caller}: give an "interface".`);
  }
  const scope = bytes.length === 4 && bytes[0] === 127 ? SCOPE_HOST : 0;
  const head = familyNumber(bytes) | (prefix << 8) | (scope << 24);
  const { peer } = options as Partial<InterfaceAddress>;
  const far = peer ? prefixOption(caller, "peer", peer).bytes : bytes;
  return (index) => encodeBody(words(head, index), [IFA.LOCAL, bytes], [IFA.ADDRESS, far]);
}
