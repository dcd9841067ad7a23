import { domainToASCII } from "node:url";

/** A host name as DNS and proxies take it, or nothing for text that is no name, or says more. */
export function asciiName(name: string): string | undefined {
  // The URL parser would drop white space, undo escapes, and stop at a delimiter.
  const ascii = /[\s/?#\\%]/.test(name) ? "" : domainToASCII(name);
  return /^[\w.-]{1,255}$/.test(ascii) ? ascii : undefined;
}
