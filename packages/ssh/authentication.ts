import { UsageError } from "@netrole/core";
import { checkOptions, concatBytes, is, type Rules } from "@netrole/core/internal";
import { SIGNATURES } from "./algorithms.ts";
import type { Grant, SshClient } from "./api.ts";
import { Violation } from "./errors.ts";
import { type PublicKey, readPublicKey, verifySignature } from "./keys/public_key.ts";
import { bannerFields, type Config } from "./options.ts";
import type { Transport } from "./transport.ts";
import { Disconnect, encode, Message, type Reader } from "./wire.ts";

const MAX_USER = 255;
/** A misspelt restriction must not let a key in unrestricted. */
const GRANT_RULES: Rules<Grant> = { command: is.string, pty: is.boolean, env: is.object };

/** Who has logged in. */
export interface Login {
  readonly user: string;
  readonly key: PublicKey;
  readonly grant: Grant;
}

/** RFC 4252 for one connection, with public keys as the only method. */
export class Authentication {
  readonly #transport: Transport;
  readonly #config: Config;
  readonly #client: SshClient;
  #started = false;
  #requests = 0;
  #failures = 0;

  constructor(transport: Transport, config: Config, client: SshClient) {
    this.#transport = transport;
    this.#config = config;
    this.#client = client;
  }

  /** Answers SERVICE_REQUEST. Some clients send one before each attempt. */
  start(reader: Reader): void {
    const service = reader.text();
    if (service !== "ssh-userauth") throw new Violation("The only service is ssh-userauth.");
    this.#transport.send(Message.SERVICE_ACCEPT, service);
    if (this.#started) return;
    this.#started = true;
    const { banner } = this.#config;
    const fields = bannerFields(typeof banner === "function" ? banner(this.#client) : banner);
    if (fields) this.#transport.send(Message.USERAUTH_BANNER, ...fields);
  }

  /** Answers USERAUTH_REQUEST, except with success, for which it gives the login. */
  async attempt(reader: Reader): Promise<Login | void> {
    const user = reader.exactText(), service = reader.text(), method = reader.text();
    if (!this.#started || service !== "ssh-connection") {
      throw new Violation("A login is for ssh-connection, after asking for ssh-userauth.");
    }
    // A question that is answered with yes is no failure, but there is a bound on those too.
    if (++this.#requests > 2 * this.#config.maxAttempts + 1) return this.#giveUp();
    if (method !== "publickey") return this.#refuse(method !== "none" || this.#requests > 1);

    const signed = reader.boolean(), algorithm = reader.text(), blob = reader.bytes();
    const key = readPublicKey(blob);
    const usable = typeof key !== "string" && SIGNATURES.get(algorithm)?.keyType === key.type;
    const named = user !== undefined && user.length <= MAX_USER && !/\p{Cc}/u.test(user);
    if (!usable || !named) return this.#refuse(true);
    if (signed) {
      const request = reader.source.subarray(0, reader.at);
      const covered = concatBytes([encode(this.#transport.sessionId), request]);
      if (!verifySignature(key, algorithm, covered, reader.bytes())) return this.#refuse(true);
    }

    const offer = { client: this.#client, user, key, verified: signed };
    const answer = await this.#config.handlers.authorize?.(offer);
    if (!answer) return this.#refuse(true);
    const grant = answer === true ? {} : answer;
    // An empty list of matches, or an error that was returned, has no member to find fault with.
    if (![Object.prototype, null].includes(Object.getPrototypeOf(grant))) {
      const message = '"authorize" must give true, false or a plain object of the grant\'s terms.';
      throw new UsageError("invalid_argument", message);
    }
    checkOptions("authorize", grant, GRANT_RULES);
    if (signed) return { user, key, grant };
    this.#transport.send(Message.USERAUTH_PK_OK, algorithm, blob);
  }

  #refuse(counts: boolean): void {
    if (counts && ++this.#failures >= this.#config.maxAttempts) return this.#giveUp();
    this.#transport.send(Message.USERAUTH_FAILURE, "publickey", false);
  }

  #giveUp(): void {
    const description = "Too many authentication failures";
    const message = `${description}. "maxAttempts" sets the limit.`;
    const reason = { code: "too_many_attempts", fault: "peer", message } as const;
    this.#transport.disconnect(Disconnect.NO_MORE_AUTH_METHODS_AVAILABLE, reason, description);
  }
}
