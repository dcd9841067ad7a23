import { checkOptions, is, type Rule, type Rules } from "@netrole/core/internal";
import { badArgument } from "./errors.ts";
import type { Message, MessageType } from "./message.ts";
import { isWithin, valid } from "./names.ts";
import { parseSignature } from "./signature.ts";

/** Which messages are wanted. All that is given must match. */
export interface MatchRule {
  /** The kind of message. Only a monitor sees any but signals. */
  type?: MessageType;
  /** The sender. A well-known name stands for whoever owns it at the time. */
  sender?: string;
  /** The unique name that it is sent to. */
  destination?: string;
  /** The object's path. */
  path?: string;
  /** A path, standing for itself and all below it. */
  pathNamespace?: string;
  /** The interface. */
  interface?: string;
  /** The name of the signal or method. */
  member?: string;
  /** Strings that arguments must equal, by index from 0 to 63: `["a"]` or `{ 2: "c" }`. */
  args?: Readonly<Record<number, string | undefined>>;
  /** Like `args`, but whichever side ends in `/` may be a prefix of the other. */
  argPaths?: Readonly<Record<number, string | undefined>>;
  /** A dotted name that the first argument equals or lies below. */
  arg0Namespace?: string;
}

const indexed: Rule = (value) =>
  !is.object(value) &&
    Object.entries(value as object).every(([index, text]) =>
      /^[1-6]?\d$/.test(index) && Number(index) < 64 && (text === undefined || !is.string(text))
    )
    ? undefined
    : "strings at indexes from 0 to 63";

const RULES: Rules<MatchRule> = {
  type: is.oneOf("method_call", "method_return", "error", "signal"),
  sender: valid.busName,
  destination: valid.busName,
  path: valid.path,
  pathNamespace: valid.path,
  interface: valid.interface,
  member: valid.member,
  args: indexed,
  argPaths: indexed,
  arg0Namespace: is.string,
};

function entries(texts: MatchRule["args"] = {}): [number, string][] {
  return Object.entries(texts)
    .flatMap(([index, text]): [number, string][] => text === undefined ? [] : [[+index, text]]);
}

/** Checks a rule, and writes it as the specification's "Match Rules" has it. */
export function formatMatchRule(rule: MatchRule): string {
  checkOptions("match rule", rule, RULES);
  const { args, argPaths, pathNamespace, arg0Namespace, ...plain } = rule;
  if (rule.path && pathNamespace) throw badArgument('Give "path" or "pathNamespace", not both.');
  const pairs = [
    ...Object.entries({ ...plain, path_namespace: pathNamespace, arg0namespace: arg0Namespace }),
    ...entries(args).map(([index, text]) => [`arg${index}`, text]),
    ...entries(argPaths).map(([index, text]) => [`arg${index}path`, text]),
  ];
  // Nothing is special inside quotes, so an apostrophe has to be written outside them.
  return pairs.filter(([, text]) => text !== undefined)
    .map(([key, text]) => `${key}='${text!.replaceAll("'", "'\\''")}'`).join(",");
}

/** The test for all of a rule but its type and sender. A bus does not say which rule matched. */
export function compileMatchRule(rule: MatchRule): (message: Message) => boolean {
  const { destination, path, pathNamespace, interface: name, member, arg0Namespace } = rule;
  const args = entries(rule.args), argPaths = entries(rule.argPaths);
  return (message) =>
    (!member || member === message.member) &&
    (!name || name === message.interface) &&
    (!path || path === message.path) &&
    (!pathNamespace || isWithin(message.path!, pathNamespace)) &&
    (!destination || destination === message.destination) &&
    args.every(([index, text]) => textAt(message, index, "s") === text) &&
    argPaths.every(([index, text]) => pathsMeet(textAt(message, index, "so"), text)) &&
    (arg0Namespace === undefined ||
      `${textAt(message, 0, "s") ?? ""}.`.startsWith(`${arg0Namespace}.`));
}

function textAt({ signature, args }: Message, index: number, codes: string): string | undefined {
  const type = parseSignature(signature)[index];
  return type && codes.includes(type.code) ? args[index] as string : undefined;
}

function pathsMeet(a: string | undefined, b: string): boolean {
  if (a === undefined) return false;
  return a === b || (a.endsWith("/") && b.startsWith(a)) || (b.endsWith("/") && a.startsWith(b));
}
