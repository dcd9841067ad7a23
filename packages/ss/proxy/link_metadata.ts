import { didYouMean, utf8Length } from "@netrole/core/internal";
import { StreamError } from "../errors.ts";
import { MAX_BODY } from "./frames.ts";

/** Throws unless metadata can cross a link, and is one of `names` where those are known. */
export function checkLinkMetadata(
  type: string,
  names: readonly string[] | undefined,
  name: string,
  value: string,
): void {
  const size = utf8Length(name);
  if (size === 0 || size > 255 || (names && !names.includes(name))) {
    const hint = name.endsWith(":")
      ? ' A header cannot be named through a proxy: give it a name in the policy\'s "metadata".'
      : didYouMean(name, names ?? []);
    const message = `"${type}" has no metadata ${JSON.stringify(name)}.${hint}`;
    throw new StreamError("unknown_metadata", message);
  }
  if (1 + size + utf8Length(value) > MAX_BODY) {
    const message = `The metadata "${name}" is over the ${MAX_BODY - 1} bytes that a proxy takes.`;
    throw new StreamError("invalid_metadata", message);
  }
}
