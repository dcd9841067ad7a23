import { readFileSync } from "node:fs";

const UNITS = { KiB: 2 ** 10, MiB: 2 ** 20, GiB: 2 ** 30, ms: 1, s: 1000, days: 86_400_000 };

const PAGE = readFileSync(new URL("../../docs/limits.md", import.meta.url), "utf8");

/** A cell in bytes, milliseconds or things. */
export function figureOf(value) {
  const [, digits, unit] = /^([\d,]+)(?: (\w+))?$/.exec(value) ?? [];
  if (!digits || unit && !UNITS[unit]) throw new Error(`"${value}" is no figure.`);
  return Number(digits.replaceAll(",", "")) * (UNITS[unit] ?? 1);
}

/** The rows of "Other defaults": `{ name, option, value }`. */
export const DEFAULTS = Array.from(
  PAGE.split("## Other defaults")[1].matchAll(/\| `(\w+)` +\| `(\w+)` +\| (.+?) +\|/g),
  ([, name, option, value]) => ({ name, option, value }),
);

/** The rows of the limits: `{ key, figure, tried }`. */
export const ROWS = PAGE.split("\n")
  .filter((line) => line.startsWith("| `"))
  .map((line) => {
    const [, name, limit, , value] = line.split("|").map((cell) => cell.trim());
    return {
      key: `${name.replaceAll("`", "")}: ${limit.replace(" †", "")}`,
      figure: figureOf(value),
      tried: !limit.endsWith("†"),
    };
  });
