import { encodeUtf8, type Rule } from "@netrole/core/internal";

/** Linux would cut a longer name short, or stop at a NUL, and so pick another interface. */
export const interfaceName: Rule = (value): string | undefined =>
  typeof value === "string" && /^[^\0]+$/.test(value) && encodeUtf8(value).length < 16
    ? undefined
    : "an interface's name, of 1 to 15 bytes";
