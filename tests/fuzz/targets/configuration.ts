import assert from "node:assert/strict";
import { join as joinPath } from "node:path";
import { basicAuth } from "@netrole/mounts";
import { readPasswordFile } from "../../../apps/mqtt/password_file.ts";
import { parseLenientJson } from "../../../packages/core/lenient_json.ts";
import { readConfig } from "../../../packages/server/config/read_config.ts";
import { scratch } from "../../support/processes.ts";

let folder;

/** Saves `input` in a temporary folder, and gives its path. */
export function save(name, input) {
  if (!folder) {
    folder = scratch();
    addEventListener("unload", () => folder[Symbol.dispose]());
  }
  Deno.writeFileSync(joinPath(folder.path, name), input);
  return joinPath(folder.path, name);
}

/** Some of the members of `object`. */
export const someOf = (r, object, odds = 0.3) =>
  Object.fromEntries(Object.entries(object).filter(() => r.chance(odds)));

function json(r, depth = 0) {
  const gap = () => r.word("||| |\r\n|# a\n"), end = () => r.chance(0.1) && ",";
  const list = (make) => r.some(0, 3, (index) => [index > 0 && ",", gap(), make(), gap()]);
  const scalar = () =>
    r.word('0|-1.5e+3|true|false|null|""|"a#b"|"\\n\\u00e9\\ud83d\\ude00\\/"|"\xc3\xa9"');
  if (depth > 3) return scalar();
  return r.pick(
    scalar,
    () => ["[", list(() => json(r, depth + 1)), end(), "]"],
    () => ["{", list(() => [r.word('"a"|"b"|"__proto__"'), ":", json(r, depth + 1)]), end(), "}"],
  );
}

function plain(node) {
  if (node.type === "array") return node.items.map(plain);
  if (node.type === "object") {
    return Object.fromEntries(node.members.map((it) => [it.key, plain(it.value)]));
  }
  return node.type === "string" ? node.text : JSON.parse(node.text);
}

function lwsws(r) {
  const headers = [{ "x-a": "b" }], pairs = [{ a: "b" }];
  const mount = () => ({
    mountpoint: "/a",
    origin: r.pick(
      "file://a",
      "cgi://a",
      "callback://a",
      "http://a:1/b",
      ">https://a",
      "http://+a:/b",
    ),
    ...someOf(r, {
      ...{
        default: "a",
        headers,
        pmo: pairs,
        "cgi-env": pairs,
        "cgi-timeout": "5",
        "exact-match": "1",
      },
      ...{
        "extra-mimetypes": { ".a": "a/b" },
        "cache-max-age": "60",
        "cache-reuse": "1",
        "basic-auth": "conf",
      },
    }),
  });
  const vhost = () => ({
    port: r.pick("80", 443, "-1"),
    ...someOf(r, {
      ...{
        name: "a",
        interface: "lo",
        sts: "1",
        headers,
        "access-log": "_lws_ddir_/a",
        noipv6: "on",
      },
      ...{ "keepalive-timeout": "5", mounts: r.some(0, 3, mount), "error-document-404": "/a" },
      "ws-protocols": [{ a: { status: "ok", raw: "1", b: [{ c: "d" }] } }],
    }, 0.5),
    ...r.chance(0.2) && { "host-ssl-cert": "conf", "host-ssl-key": "conf", alpn: "h2,http/1.1" },
    ...someOf(r, {
      "unix-socket": "1",
      "unix-socket-perms": "a:b",
      onlyraw: "1",
      ciphers: "A:B",
      "ssl-option-set": "4",
      "ecdh-curve": "a",
    }, 0.04),
  });
  const global = someOf(r, {
    ...{ uid: "1", username: "a", "count-threads": "2", "server-string": "a", "plugin-dir": "a" },
    ...{ "timeout-secs": "5", "reject-service-keywords": [{ a: "404 No" }], "default-alpn": "h2" },
  });
  return [r.word("||# a\n|\xef\xbb\xbf"), r.document({ global, vhosts: r.some(1, 2, vhost) })];
}

export const CONFIGURATION = {
  "config-json": {
    about: "Lenient JSON, against JSON.parse",
    make: (r) => json(r),
    run(input) {
      let strict;
      try {
        strict = JSON.parse(input);
      } catch {
        return void parseLenientJson(input);
      }
      assert.deepEqual(plain(parseLenientJson(input.toString())), strict);
    },
  },
  "config-lwsws": {
    about: "lwsws configuration",
    make: lwsws,
    run: (input) => void readConfig(joinPath(save("conf", input), "..")),
  },
  "config-passwords": {
    about: "The password files of the MQTT broker and of basic authentication",
    make(r) {
      const secrets = `a|b:c|$6$c2FsdA==$${"A".repeat(86)}==|$7$101$c2FsdA==$${"A".repeat(86)}==`;
      return r.some(
        0,
        4,
        (index) => [r.pick(`u${index}:${r.word(secrets)}`, r.word("# a|")), r.word("\n|\r\n")],
      );
    },
    async run(input) {
      const file = save("passwords", input);
      // The app's errors are plain ones that name the file.
      await readPasswordFile(file).catch((error) => assert(error.message.startsWith(file), error));
      basicAuth(() => new Response(), { file });
    },
  },
};
