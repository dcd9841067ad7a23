import assert from "node:assert/strict";
import { environmentProxy } from "./proxy_environment.ts";
import { parseProxy } from "./proxy_url.ts";

function proxyFor(env, host = "example.test", variable = "http_proxy", port = 80) {
  const proxy = environmentProxy({ host, port, variable: variable || undefined }, (n) => env[n]);
  return proxy && `${proxy.kind} ${proxy.host} ${proxy.port}`;
}

Deno.test("each scheme has its variable, and socks_proxy serves the rest", () => {
  const env = { http_proxy: "h:1", HTTPS_PROXY: "http://s:2/", socks_proxy: "u:p@k:3" };
  assert.equal(proxyFor(env), "http h 1");
  assert.equal(proxyFor(env, "example.test", "https_proxy"), "http s 2");
  assert.equal(proxyFor(env, "example.test", false), "socks5 k 3");
  assert.equal(proxyFor({ ...env, http_proxy: "", HTTP_PROXY: "x:9" }), "socks5 k 3");
  assert.equal(proxyFor({ http_proxy: " SOCKS5H://[::1]\r" }), "socks5 ::1 1080");
});

Deno.test("loopback never goes to the environment's proxy", () => {
  const hosts = ["localhost", "LocalHost.", "a.localhost", "127.9.9.9", "::1", "::ffff:127.0.0.1"];
  for (const host of hosts) assert.equal(proxyFor({ http_proxy: "h:1" }, host), undefined, host);
  assert(proxyFor({ http_proxy: "h:1" }, "notlocalhost"));
});

Deno.test("in a CGI program HTTP_PROXY is the client's, and is not used", () => {
  assert.equal(proxyFor({ HTTP_PROXY: "h:1" }), "http h 1");
  assert.equal(proxyFor({ HTTP_PROXY: "h:1", REQUEST_METHOD: "GET" }), undefined);
});

Deno.test("no_proxy takes domains, ports, addresses and CIDR blocks", () => {
  for (
    const [list, host, bypassed] of [
      ["*", "a.test", true],
      ["b.test, A.test", "a.test", true],
      ["a.test", "www.a.test.", true],
      [".a.test", "a.test", true],
      ["*.a.test", "www.a.test", true],
      ["a.test", "nota.test", false],
      ["a.test:80", "a.test", true],
      ["a.test:81", "a.test", false],
      ["192.0.2.0/25", "192.0.2.127", true],
      ["192.0.2.0/25", "192.0.2.128", false],
      ["2.1", "192.0.2.1", false],
      ["2001:db8::/32", "2001:db8::1", true],
      ["[2001:db8:0::1]:80", "2001:db8::1", true],
      [",, .", "a.test", false],
    ]
  ) assert.equal(!proxyFor({ http_proxy: "h:1", NO_PROXY: list }, host), bypassed, list);
});

Deno.test("credentials are decoded, and never quoted in an error", () => {
  const { credentials } = parseProxy("http://d%5Cu:p@s%2Fs:100%@h:1", "x");
  assert.deepEqual(credentials, { username: "d\\u", password: "p@s/s:100%" });
  for (const text of ["u:secret/x@h:1", "u:1#secret@h", "ftp://u:secret@h", "http://u:secret@"]) {
    assert.throws(() => parseProxy(text, "x"), (error) => {
      return error.name === "UsageError" && !error.message.includes("secret");
    });
  }
});
