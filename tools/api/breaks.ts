/** A field of a type that users fill in, which they may not leave out. */
const REQUIRED_OPTION = /^(\w*(?:Options|Settings|Init))\.\w+(?=: | may be |[(<])/;

/** What in `current` would break a program that was written for `frozen`, one line each. */
export function findBreaks(frozen: readonly string[], current: readonly string[]): string[] {
  const present = new Set(current);
  const breaks = frozen.filter((fact) => !present.has(fact))
    .map((fact) => `removed or changed: ${fact}`);
  const known = new Set(frozen.flatMap((it) => [it.split(" ")[0], REQUIRED_OPTION.exec(it)?.[0]]));
  for (const fact of current) {
    const [field, owner] = REQUIRED_OPTION.exec(fact) ?? [];
    if (field && known.has(owner) && !known.has(field)) breaks.push(`newly required: ${fact}`);
  }
  return breaks;
}
