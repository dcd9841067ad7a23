/** The requests on a session channel, of RFC 4254 §6. */

import { type ExitStatus, UsageError } from "@netrole/core";
import { isThenable } from "@netrole/core/internal";
import type { Outcome, Terminal } from "../api.ts";
import { matchesWildcard } from "../wildcard.ts";
import { Message, Reader } from "../wire.ts";
import { notify } from "./notify.ts";
import type { SshSession } from "./session.ts";

const MAX_VARIABLES = 128, MAX_NAME = 255, MAX_VALUE = 8192;
const SIGNALS = /^(ABRT|ALRM|FPE|HUP|ILL|INT|KILL|PIPE|QUIT|SEGV|TERM|USR1|USR2)$/;

/** RFC 4254 §8 and RFC 8160: each row has the first opcode and the names from there on. */
const MODES = new Map(
  Object.entries({
    1: "VINTR VQUIT VERASE VKILL VEOF VEOL VEOL2 VSTART VSTOP VSUSP VDSUSP VREPRINT VWERASE VLNEXT " +
      "VFLUSH VSWTCH VSTATUS VDISCARD",
    30: "IGNPAR PARMRK INPCK ISTRIP INLCR IGNCR ICRNL IUCLC IXON IXANY IXOFF IMAXBEL IUTF8",
    50: "ISIG ICANON XCASE ECHO ECHOE ECHOK ECHONL NOFLSH TOSTOP IEXTEN ECHOCTL ECHOKE PENDIN",
    70: "OPOST OLCUC ONLCR OCRNL ONOCR ONLRET",
    90: "CS7 CS8 PARENB PARODD",
    128: "TTY_OP_ISPEED TTY_OP_OSPEED",
  }).flatMap(([first, names]) =>
    names.split(" ").map((name, index): [number, string] => [Number(first) + index, name])
  ),
);

/** Carries out a CHANNEL_REQUEST, and replies if that is wanted. */
export function answerRequest(session: SshSession, reader: Reader): void {
  const type = reader.text(), wanted = reader.boolean();
  const granted = !session.signal.aborted && grant(session, type, reader);
  if (wanted) session.tell(granted ? Message.CHANNEL_SUCCESS : Message.CHANNEL_FAILURE);
  if (session.started) session.output.start();
}

/** Asks a handler that may refuse. So that a check cannot be skipped, a throw or a promise refuses. */
export function asks(session: SshSession, name: string, call: () => unknown): boolean {
  let answer: unknown = false;
  notify(session.client.context, name, () => {
    const result = call();
    if (!isThenable(result)) return answer = result;
    notify(session.client.context, name, () => result);
    throw new UsageError(
      "invalid_argument",
      `"${name}" must answer at once, and not by a promise.`,
    );
  });
  return answer !== false;
}

function grant(session: SshSession, type: string, reader: Reader): boolean {
  switch (type) {
    case "env": {
      const name = reader.text(), value = reader.exactText();
      return !session.started && value !== undefined && setVariable(session, name, value);
    }
    case "pty-req":
      return !session.started && !session.terminal && allocate(session, reader);
    case "shell":
      return !session.started && start(session, type, undefined);
    case "exec":
    case "subsystem": {
      const text = reader.exactText();
      return !session.started && text !== undefined && start(session, type, text);
    }
    case "window-change":
      if (session.terminal) session.resize({ ...session.terminal, ...readSize(reader) });
      return session.terminal !== undefined;
    case "signal": {
      const name = reader.text();
      // As in OpenSSH, a forced command cannot be signalled.
      if (!SIGNALS.test(name) || session.link.login.grant.command !== undefined) return false;
      session.kill(`SIG${name}`);
      return true;
    }
    // The client's own output has closed, as in `ssh host yes | head`.
    case "eow@openssh.com":
      session.child?.closeOutput();
      return true;
    default:
      return false;
  }
}

function setVariable(session: SshSession, name: string, value: string): boolean {
  const { config, login } = session.link;
  const allowed = name.length <= MAX_NAME && /^[A-Za-z_]\w*$/.test(name) &&
    value.length <= MAX_VALUE &&
    Object.keys(session.env).length < MAX_VARIABLES &&
    !name.startsWith("SSH_") && !Object.hasOwn(login.grant.env ?? {}, name) &&
    config.acceptEnv.some((pattern) => matchesWildcard(pattern, name)) &&
    asks(session, "env", () => config.handlers.env?.(session, name, value));
  if (allowed) session.env[name] = value;
  return allowed;
}

function allocate(session: SshSession, reader: Reader): boolean {
  const { config, login } = session.link;
  const terminal = { term: reader.text(), ...readSize(reader), modes: readModes(reader.bytes()) };
  const allowed = login.grant.pty !== false && /^[\w.+-]{0,64}$/.test(terminal.term) &&
    asks(session, "pty", () => config.handlers.pty?.(session, terminal));
  if (allowed) session.terminal = terminal;
  return allowed;
}

function readSize(reader: Reader): Omit<Terminal, "term" | "modes"> {
  const next = (): number => Math.min(reader.uint32(), 0xffff);
  return { columns: next(), rows: next(), width: next(), height: next() };
}

function readModes(bytes: Uint8Array): Record<string, number> {
  const reader = new Reader(bytes);
  const modes: Record<string, number> = {};
  while (!reader.done) {
    const opcode = reader.byte();
    if (opcode === 0 || opcode >= 160) break;
    const name = MODES.get(opcode), value = reader.uint32();
    if (name) modes[name] = value;
  }
  return modes;
}

function start(session: SshSession, type: "exec" | "shell" | "subsystem", text?: string): boolean {
  const { config: { handlers }, login: { grant: { command } } } = session.link;
  // An earlier hook has sent the client away, so it only gets those words and that status.
  if (session.output.finished) return session.started = true;
  if (command !== undefined) {
    if (text !== undefined) session.env.SSH_ORIGINAL_COMMAND = text;
    [type, text] = ["exec", command];
  }
  if (!handlers[type]) return false;
  const finish = (status: number | ExitStatus | void): void => session.exit(status ?? 0);
  session.started = true;
  notify(session.client.context, type, () => {
    const outcome: Outcome = type === "shell"
      ? handlers.shell!(session)
      : handlers[type]!(session, text!);
    if (outcome === false) return session.started = false;
    if (!isThenable(outcome)) return finish(outcome);
    return outcome.then(finish, (error) => {
      // Giving up on `session.signal` is how a handler is meant to end.
      const { aborted, reason } = session.signal;
      if (!aborted || (error !== reason && error?.cause !== reason)) throw error;
    });
  }, () => session.fail());
  return session.started;
}
