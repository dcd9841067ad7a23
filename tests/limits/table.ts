import { readFileSync } from "node:fs";

const UNITS = { KiB: 2 ** 10, MiB: 2 ** 20, GiB: 2 ** 30, ms: 1, s: 1000, days: 86_400_000 };

/** The rows of docs/limits.md: `{ key, figure, tried }`, in bytes, milliseconds or things. */
export const ROWS = readFileSync(new URL("../../docs/limits.md", import.meta.url), "utf8")
  .split("\n")
  .filter((line) => line.startsWith("| `"))
  .map((line) => {
    const [, name, limit, , value] = line.split("|").map((cell) => cell.trim());
    const [, digits, unit] = /^([\d,]+)(?: (\w+))?$/.exec(value) ?? [];
    if (!digits || unit && !UNITS[unit]) throw new Error(`"${value}" is no figure, in: ${line}`);
    return {
      key: `${name.replaceAll("`", "")}: ${limit.replace(" †", "")}`,
      figure: Number(digits.replaceAll(",", "")) * (UNITS[unit] ?? 1),
      tried: !limit.endsWith("†"),
    };
  });
