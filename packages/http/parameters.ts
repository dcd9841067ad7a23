/**
 * A quoted value is tried with backslash escapes, as Go and older curl write it, and then without,
 * as browsers do.
 */
const PARAMETER =
  /;[ \t]*([^\s=;]+)[ \t]*=[ \t]*(?:"((?:\\.|[^"\\])*)"(?=[ \t]*(?:;|$))|"([^"]*)"|([^;]*))/g;

/** Splits a value such as `form-data; name="a"`. The type and the names are in lower case. */
export function parseParameters(text: string): { type: string; parameters: Map<string, string> } {
  const parameters = new Map<string, string>();
  for (const [, name, escaped, quoted, bare] of text.matchAll(PARAMETER)) {
    const key = name.toLowerCase();
    const value = escaped?.replace(/\\(["\\])/g, "$1") ?? quoted ?? bare.trim();
    if (!parameters.has(key)) parameters.set(key, value);
  }
  return { type: text.split(";", 1)[0].trim().toLowerCase(), parameters };
}
