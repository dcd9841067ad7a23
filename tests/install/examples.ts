import { globSync, readFileSync } from "node:fs";
import { basename, join, relative } from "node:path";
import { PACKAGES } from "../../tools/workspace.ts";
import { privateBus } from "../support/dbus_daemon.ts";
import { needs } from "../support/needs.ts";
import { freePort, ROOT } from "../support/processes.ts";
import { DENO, Project } from "./project.ts";

function examplesIn(path, id) {
  const text = readFileSync(path, "utf8");
  return [...text.matchAll(/^( +\* |)```ts ?(.*)\n([^]*?)^\1```/gm)].map((match) => ({
    id,
    place: `${relative(ROOT, path)}:${text.slice(0, match.index).split("\n").length}`,
    tag: match[2],
    code: match[1] ? match[3].replace(/^ +\* ?/gm, "") : match[3],
  }));
}

/** Every `ts` block in a package's README or doc comments, and then those of the manual. */
export const EXAMPLES = [
  ...PACKAGES.flatMap(({ id, folder, sources }) =>
    [join(folder, "README.md"), ...sources].flatMap((path) => examplesIn(path, id))
  ),
  ...globSync("docs/*.md", { cwd: ROOT }).sort()
    .flatMap((page) => examplesIn(join(ROOT, page), basename(page, ".md"))),
];

/** What a package's examples need of the machine. */
export function needsOf(id) {
  return [needs.linux(), id === "dbus" && needs.program("dbus-daemon")];
}

/**
 * Runs an example to its last statement, in a folder with the files that examples name. Its fixed
 * ports become free ones, `/etc/lwsws` a folder here, and its bus a private one. `flags` may use
 * `$BUS` for that bus's socket.
 */
export async function runExample({ id, code }, flags, { env, project: given } = {}) {
  using own = given ? undefined : new Project();
  const project = given ?? own;
  await using bus = id === "dbus" ? await privateBus() : undefined;
  for (const name of ["docs/a.md", "public/index.html", "staff/a.txt", "authorized_keys"]) {
    project.write(name, "# backpressure\n");
  }
  const vhosts = [{ name: "localhost", interface: "127.0.0.1", port: freePort() }];
  project.write("lwsws/conf", { vhosts });
  const local = code.replace(/\bport: [1-9]\d*/g, "port: 0").replace('"/etc/lwsws"', '"lwsws"');
  project.write("example.ts", local);
  project.write("main.ts", 'import "./example.ts";\nDeno.exit(0);');
  return await project.try(DENO, [
    ...["run", "--quiet", "--no-prompt", "--config", `${ROOT}deno.json`],
    ...flags.map((flag) => flag.replace("$BUS", `${bus?.folder}/bus`)),
    "main.ts",
  ], { env: { ...bus?.env, ...env } });
}
