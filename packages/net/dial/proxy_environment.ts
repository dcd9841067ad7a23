import process from "node:process";
import { inPrefix, ipBytes, parsePrefix } from "./ip_prefix.ts";
import { parseProxy, type Proxy } from "./proxy_url.ts";

/** What is being dialled. */
export interface Target {
  readonly host: string;
  readonly port: number;
  /** The variable for its scheme, if the client can use an HTTP proxy. */
  readonly variable: "http_proxy" | "https_proxy" | undefined;
}

/** Gives a variable's value, or nothing if it is unset or may not be read. */
export type Environment = (name: string) => string | undefined;

/** This machine's own names and addresses, which would mean another machine to a proxy. */
const LOOPBACK = "localhost, 127.0.0.0/8, ::1, 0.0.0.0, ::";

/** The process's environment, where reading it is already permitted. It never prompts. */
export const permittedEnvironment: Environment = (variable) => {
  if (typeof Deno === "undefined") return process.env[variable];
  const { state } = Deno.permissions.querySync({ name: "env", variable });
  return state === "granted" ? Deno.env.get(variable) : undefined;
};

/** The proxy that the environment names for a target, if it names one. */
export function environmentProxy(target: Target, environment: Environment): Proxy | undefined {
  if (isListed(target, LOOPBACK)) return undefined;
  const read = (name: string): string | undefined => {
    // In a CGI program HTTP_PROXY is whatever the client sent as a Proxy header ("httpoxy").
    if (name === "http_proxy" && environment("REQUEST_METHOD") !== undefined) {
      return process.platform === "win32" ? undefined : environment(name)?.trim();
    }
    return (environment(name) ?? environment(name.toUpperCase()))?.trim();
  };
  for (const name of [target.variable, "socks_proxy"]) {
    const text = name && read(name);
    if (!text) continue;
    if (isListed(target, read("no_proxy") ?? "")) return undefined;
    return parseProxy(text, `The variable ${name}`, name === "socks_proxy" ? "socks5" : "http");
  }
}

/** Whether a list in the manner of `no_proxy` covers a target. */
function isListed({ host, port }: Target, list: string): boolean {
  const name = host.toLowerCase().replace(/\.$/, "");
  const ip = ipBytes(name);
  return list.toLowerCase().split(/[\s,]+/).some((entry) => {
    const match = /^(?:\[(.+)\]|([^:]+))(?::(\d+))?$/.exec(entry);
    if (match?.[3] && Number(match[3]) !== port) return false;
    const pattern = match?.[1] ?? match?.[2] ?? entry;
    if (pattern === "*") return true;
    if (ip) {
      const prefix = parsePrefix(pattern);
      return prefix !== undefined && inPrefix(ip, prefix);
    }
    const domain = pattern.replace(/^\*?\.|\.$/g, "");
    return domain !== "" && (name === domain || name.endsWith(`.${domain}`));
  });
}
