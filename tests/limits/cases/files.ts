import { mkdirSync, writeFileSync } from "node:fs";
import { memoryFilesystem } from "@netrole/fuse";
import { basicAuth } from "@netrole/mounts";
import { openIndex, writeIndex } from "@netrole/search";
import { readConfig } from "@netrole/server";
import { parsePolicy } from "@netrole/ss/policy";
import { authorizedKeys, loadHostKey } from "@netrole/ssh";
import { scratch } from "../../support/processes.ts";
import { ALICE } from "../../support/ssh.ts";
import { call } from "../../support/webfuse.ts";
import { SERVED, size } from "../trial.ts";

/** A case that saves `make(load)` as `conf`, and has `open(file, folder)` read it. */
const saved = (refusal, make, open, options) =>
  size(refusal, async (load) => {
    using folder = scratch();
    mkdirSync(`${folder.path}/conf.d`);
    writeFileSync(`${folder.path}/conf`, make(load), { mode: 0o600 });
    await open(`${folder.path}/conf`, folder.path);
    return SERVED;
  }, { far: 4, ...options });

const VHOSTS = '"vhosts": [{ "name": "a", "port": "8080" }]';
const TOO_LARGE = /\d ([KM]iB|bytes)/;
const configure = (_file, folder) => readConfig(folder);

export default {
  "server: A configuration file": saved(TOO_LARGE, (n) => `{${VHOSTS}}`.padEnd(n), configure),
  "server: Nesting in a configuration file": saved(
    /nest|deep/i,
    (n) => `{${VHOSTS}, "unknown": ${"[".repeat(n - 1)}1${"]".repeat(n - 1)}}`,
    configure,
    { far: 1024 },
  ),
  "ssh: A file of authorized keys": saved(
    TOO_LARGE,
    (n) => `${ALICE.line}\n`.padEnd(n, `${"#".repeat(99)}\n`),
    (file) => authorizedKeys(file),
  ),
  "ssh: A host key's file": saved(
    TOO_LARGE,
    (n) => ALICE.text.padEnd(n, "\n"),
    (file) => loadHostKey(file),
  ),
  "mounts: A password file": saved(
    TOO_LARGE,
    (n) => "ada:secret\n".padEnd(n, `${"#".repeat(99)}\n`),
    (file) => basicAuth(() => new Response(), { file }),
  ),
  "ss: A policy": size(TOO_LARGE, (n) => (parsePolicy('{"s": []}'.padEnd(n)), SERVED), { far: 4 }),
  "search: Characters in a query": size(/invalid_argument/, async (n) => {
    using folder = scratch();
    using writer = writeIndex(`${folder.path}/index`);
    await writer.add("a", "word");
    writer.commit();
    using index = openIndex(`${folder.path}/index`);
    return index.search("word".padEnd(n)).files.length === 1 ? SERVED : "not found";
  }),
  "fuse: A name in memory": size(/ENAMETOOLONG/, async (n, { context }) => {
    await memoryFilesystem({ context }).mkdir(`/${"a".repeat(n)}`, 0o755, call);
    return SERVED;
  }),
};
