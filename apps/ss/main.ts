import { formatAddress } from "@netrole/core";
import { mirror } from "@netrole/netlink";
import { download } from "@netrole/ss/url";
import { compilePolicy, policySchema } from "@netrole/ss/policy";
import { serveProxy } from "@netrole/ss/proxy";
import { connectProxy } from "@netrole/ss/proxy/client";
import { serve } from "@netrole/ss/server";
import { monitorSystem } from "@netrole/ss/system";
import {
  drainOnInterrupt,
  FlagError,
  integerFlag,
  onInterrupt,
  parseFlags,
  runApp,
} from "../cli.ts";
import {
  DIRECT,
  directStreams,
  inFlagTerms,
  lineOf,
  LINK,
  only,
  pairs,
  POLICY,
  policyOf,
  refuse,
  tlsOf,
} from "./flags.ts";
import { run } from "./run.ts";
import { USAGE } from "./usage.ts";

const text = { type: "string" } as const;
const texts = { type: "string", multiple: true } as const;
const flag = { type: "boolean" } as const;
const output = { type: "string", short: "o" } as const;
const MAX_WAIT = 2 ** 31 - 1;

const COMMANDS: Record<string, (args: string[]) => Promise<void> | void> = {
  async run(args) {
    const linkFlags = { ...LINK, proxy: text, socks5: text, wait: text };
    const own = { meta: texts, lines: flag, count: text, linger: text };
    const { values, positionals } = parseFlags(USAGE, { ...DIRECT, ...linkFlags, ...own }, args);
    const type = only(positionals, "stream type");
    const options = {
      metadata: Object.fromEntries(pairs("--meta", values.meta)),
      lines: values.lines ?? false,
      count: values.count ? integerFlag("--count", values.count, 1, 2 ** 53) : Infinity,
      linger: integerFlag("--linger", values.linger ?? "1000", 0, MAX_WAIT),
      wait: integerFlag("--wait", values.wait ?? "10000", 0, MAX_WAIT),
    };
    const { policy, proxy: address, line, socks5 } = values;
    if ((policy ?? address ?? line) === undefined) {
      throw new FlagError("Give --policy FILE or --proxy ADDRESS.");
    }
    if (policy === undefined) refuse(values, DIRECT, "to a client of a proxy");
    else refuse(values, linkFlags, "beside --policy");
    await using streams = policy !== undefined ? await directStreams(values) : connectProxy({
      address,
      line: lineOf(values),
      tls: tlsOf(values),
      proxy: socks5 && `socks5://${socks5}`,
    });
    await run(streams, type, options);
  },

  async proxy(args) {
    const own = { listen: text, "allow-user": texts, "allow-remote": flag };
    const { values, positionals } = parseFlags(USAGE, { ...DIRECT, ...LINK, ...own }, args);
    if (positionals.length) throw new FlagError(`proxy takes no argument "${positionals[0]}".`);
    const [line, tls, users] = [lineOf(values), tlsOf(values), values["allow-user"]];
    if (!line && values.listen === undefined) throw new FlagError("Give --listen ADDRESS.");
    if (tls && !tls.cert) throw new FlagError("--ca needs --cert and --key.");
    await using streams = await directStreams(values);
    const proxy = await serveProxy({
      streams,
      address: values.listen,
      line,
      tls: tls && { ca: tls.ca, cert: tls.cert!, key: tls.key! },
      users: users?.includes("any")
        ? "any"
        : users?.map((id) => integerFlag("--allow-user", id, 0, 2 ** 32 - 1)),
      allowRemote: values["allow-remote"],
    }).catch(inFlagTerms);
    // Route changes can be followed only where the Linux driver runs.
    await using network = streams.context.driver === "linux" ? await mirror() : undefined;
    await using _monitor = monitorSystem(streams, { network });
    await drainOnInterrupt(proxy, [line?.file ?? proxy.address]);
  },

  async serve(args) {
    const own = { host: text, port: text, meta: texts, file: text };
    const { values, positionals } = parseFlags(USAGE, { ...POLICY, ...own }, args);
    const name = only(positionals, "stream type");
    const policy = await policyOf(values);
    const type = policy.streams[name];
    if (type?.local_sink || type?.endpoint.startsWith("!")) {
      throw new Error(`"${name}" has no socket of its own, so it needs a program around it.`);
    }
    const page = values.file === undefined ? undefined : await Deno.readFile(values.file);
    const server = await serve(policy, name, {
      host: values.host,
      port: values.port === undefined ? undefined : integerFlag("--port", values.port, 0, 65535),
      metadata: Object.fromEntries(pairs("--meta", values.meta)),
      state: (_, state) => console.error("%s", state),
      data(stream, bytes, { end }) {
        if (!page || stream.kind !== "transaction") stream.send(bytes, { end });
        else if (end) stream.send(page);
        return stream.ready;
      },
    });
    const schemes = type.protocol === "raw"
      ? ["tcp", "tls"]
      : type.protocol === "ws"
      ? ["ws", "wss"]
      : ["http", "https"];
    await drainOnInterrupt(server, [`${schemes[+type.tls]}://${formatAddress(server.address!)}`]);
  },

  async get(args) {
    const { values, positionals } = parseFlags(USAGE, { output }, args);
    const url = only(positionals, "URL");
    if (values.output === undefined) throw new FlagError("Give -o FILE.");
    const interrupted = new AbortController();
    onInterrupt(() => interrupted.abort(new Error("Interrupted.")));
    await download(url, values.output, { signal: interrupted.signal });
  },

  async check(args) {
    const { values, positionals } = parseFlags(USAGE, { overlay: texts }, args);
    const policy = only(positionals, "policy");
    const names = Object.keys((await policyOf({ ...values, policy })).streams);
    console.log("%s", `${policy} is valid. Stream types: ${names.join(", ") || "none"}.`);
  },

  async compile(args) {
    const { values, positionals } = parseFlags(USAGE, { overlay: texts, output }, args);
    const source = compilePolicy(
      await policyOf({ ...values, policy: only(positionals, "policy") }),
    );
    if (values.output === undefined) console.log("%s", source.trimEnd());
    else await Deno.writeTextFile(values.output, source);
  },

  schema(args) {
    if (parseFlags(USAGE, {}, args).positionals.length) {
      throw new FlagError("schema takes nothing.");
    }
    console.log("%s", JSON.stringify(policySchema(), null, 2));
  },
};

await runApp("ss", async () => {
  const [command = "", ...args] = Deno.args;
  if (Object.hasOwn(COMMANDS, command)) return await COMMANDS[command](args);
  if (Deno.args.includes("--help")) parseFlags(USAGE, {}, ["--help"]);
  throw new FlagError(`Give a command: ${Object.keys(COMMANDS).join(", ")}.`);
});
