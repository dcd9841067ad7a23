import { NetroleError } from "@netrole/core";
import { escapeControls, nearest } from "@netrole/core/internal";
import type { PolicyPlace, PolicyWarning } from "./model.ts";

/** A policy that cannot be used. The message starts with the file, the line and the path. */
export class PolicyError extends NetroleError<"invalid_policy"> implements PolicyPlace {
  /** The file, or the name that the text was given. */
  readonly source: string;
  /** The line, from 1. */
  readonly line: number;
  /** The way to the value, such as `s.mintest.retry`. Empty for the file as a whole. */
  readonly path: string;

  /** Makes an error about `place`. */
  constructor(place: PolicyPlace, text: string, options?: ErrorOptions) {
    super("invalid_policy", describe(place, text), options);
    this.source = place.source;
    this.line = place.line;
    this.path = place.path;
  }
}

/** A warning about `place`. */
export function warningAt(place: PolicyPlace, text: string): PolicyWarning {
  return { ...place, message: describe(place, text) };
}

/** A sentence that offers the name nearest to `name`, or else lists the first of `names`. */
export function suggest(name: string, names: readonly string[]): string {
  const guess = nearest(name.slice(0, 100), names);
  if (guess !== undefined) return `Did you mean ${quote(guess)}?`;
  if (names.length === 0) return "There are none.";
  return `There are: ${names.slice(0, 12).map(quote).join(", ")}${names.length > 12 ? "..." : "."}`;
}

/** Text from a policy, in quotes and cut to a length that suits a message. */
export function quote(text: string): string {
  return JSON.stringify(text.length > 60 ? `${text.slice(0, 60)}...` : text);
}

function describe({ source, line, path }: PolicyPlace, text: string): string {
  return escapeControls(`${source}:${line}: ${path && `${path}: `}${text}`);
}
