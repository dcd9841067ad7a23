import { Buffer, isUtf8 } from "node:buffer";
import { createHash, timingSafeEqual } from "node:crypto";
import { readFileSync, statSync } from "node:fs";
import { resolve } from "node:path";
import { UsageError } from "@netrole/core";
import { checkOptions, is, messageOf, type Rules } from "@netrole/core/internal";
import { fieldsOf, fieldValue } from "@netrole/http/internal";
import { type Handler, plain } from "./handler.ts";

/** Who may come in. Give `users` or `file`. */
export interface BasicAuthOptions {
  /** Passwords by user name. */
  users?: Readonly<Record<string, string>>;
  /** A file with one `user:password` a line. It is read again whenever it changes. */
  file?: string;
  /** The name under which a browser remembers the password. @default "Restricted" */
  realm?: string;
}

const RULES: Rules<BasicAuthOptions> = {
  users: is.object,
  file: is.string,
  realm: (value) =>
    typeof value === "string" && /^[ -~]*$/.test(value) ? undefined : "printable ASCII",
};

/** The digest of each user's `user:password`, by the user's name. A name may have several. */
type Logins = ReadonlyMap<string, readonly Uint8Array[]>;

const MAX_FILE_SIZE = 16 << 20;
const NOBODY = [new Uint8Array(32)];
const users = new WeakMap<Request, string>();

/** The name under which this very request passed basic authentication, if it did. */
export function userOf(request: Request): string | undefined {
  return users.get(request);
}

/** Wraps a handler so that only the known users reach it (RFC 7617). Use it over TLS. */
export function basicAuth<Info>(handler: Handler<Info>, options: BasicAuthOptions): Handler<Info> {
  const guard = basicAuthGuard(options);
  return (request, info) => guard(request) ?? handler(request, info);
}

/**
 * Makes a check that gives the 401 for a stranger, and nothing for a known user. It fits a
 * WebSocket protocol's `handshake` as it is.
 */
export function basicAuthGuard(
  options: BasicAuthOptions,
): (request: Request) => Response | undefined {
  checkOptions("basicAuth", options, RULES);
  const { file, realm = "Restricted" } = options;
  if ((file === undefined) === (options.users === undefined)) {
    throw new UsageError("invalid_option", 'basicAuth: give one of "users" and "file".');
  }
  const logins = file === undefined ? fixedLogins(options.users!) : fileLogins(resolve(file));
  const challenge = `Basic realm="${realm.replace(/["\\]/g, "\\$&")}", charset="UTF-8"`;

  return (request) => {
    const value = fieldValue(fieldsOf(request), "authorization") ?? "";
    const bytes = Buffer.from(/^basic +([\w+/=-]+)$/i.exec(value)?.[1] ?? "", "base64");
    // Clients from before RFC 7617 send Latin-1.
    const login = bytes.toString(isUtf8(bytes) ? "utf8" : "latin1").normalize();
    const user = login.split(":", 1)[0];
    // Digests have one length, and an unknown name gets a comparison too, so time tells nothing.
    const given = digest(login);
    if ((logins().get(user) ?? NOBODY).filter((it) => timingSafeEqual(it, given)).length === 0) {
      return plain(request, 401, undefined, [["www-authenticate", challenge]]);
    }
    users.set(request, user);
  };
}

function digest(login: string): Uint8Array {
  return createHash("sha256").update(login).digest();
}

function toLogins(lines: readonly string[]): Logins {
  const byUser = Map.groupBy(lines.map((it) => it.normalize()), (it) => it.split(":", 1)[0]);
  return new Map([...byUser].map(([user, logins]) => [user, logins.map(digest)]));
}

function fixedLogins(passwords: Readonly<Record<string, string>>): () => Logins {
  const logins = toLogins(
    Object.entries(passwords).map(([user, password]) => {
      if (!user.includes(":") && typeof password === "string") return `${user}:${password}`;
      const message = `basicAuth: "${user}" needs a name with no colon, and a password as text.`;
      throw new UsageError("invalid_option", message);
    }),
  );
  return () => logins;
}

/** A file that can no longer be read makes every check throw, so nobody gets in. */
function fileLogins(path: string): () => Logins {
  let logins: Logins;
  let version: string | undefined;
  const current = (): Logins => {
    try {
      const { ino, size, ctimeMs, mtimeMs } = statSync(path);
      if (size > MAX_FILE_SIZE) throw new Error(`It is over ${MAX_FILE_SIZE} bytes.`);
      const found = `${ino} ${size} ${ctimeMs} ${mtimeMs}`;
      if (found !== version) logins = parseLogins(readFileSync(path));
      // Timestamps are coarse, so a file this young could change again with no trace.
      version = Math.abs(Date.now() - ctimeMs) < 50 ? undefined : found;
      return logins;
    } catch (error) {
      throw new UsageError("invalid_option", `basicAuth: cannot use ${path}. ${messageOf(error)}`);
    }
  };
  current();
  return current;
}

function parseLogins(bytes: Buffer): Logins {
  if (bytes.includes(0)) throw new Error("It looks like UTF-16. Save it as UTF-8.");
  const text = isUtf8(bytes) ? new TextDecoder().decode(bytes) : bytes.toString("latin1");
  const lines = text.split(/\r\n|\r|\n/).filter((line, index) => {
    if (/^\s*(?:#|$)/.test(line)) return false;
    if (!line.includes(":")) throw new Error(`Line ${index + 1} is not "user:password".`);
    if (line !== line.trim()) {
      throw new Error(`Line ${index + 1} starts or ends with a space. Remove it.`);
    }
    if (/^[^:]*:(?:\$(?:apr1|2[aby]|[56])\$|\{SHA\})/.test(line)) {
      throw new Error(`Line ${index + 1} has an htpasswd hash. Give the password itself.`);
    }
    return true;
  });
  return toLogins(lines);
}
