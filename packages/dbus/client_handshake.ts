import { ConnectionError, type Role, type Wsi } from "@netrole/core";
import { isLinuxUnixSocket, passDescriptors, peerCredentials } from "@netrole/net/internal";
import { LinkConnection } from "./link_connection.ts";
import { describe } from "./errors.ts";
import { Handshake, toHex } from "./handshake.ts";
import { Link } from "./link.ts";
import type { Settings } from "./settings.ts";

export const clientHandshakeRole: Role<ClientHandshake> = {
  name: "dbus",
  open: (wsi) => wsi.data.start(wsi),
  data: (wsi, bytes) => wsi.data.receive(wsi, bytes),
  closed(wsi, reason): void {
    const message = "The server closed the connection during D-Bus authentication.";
    const cut = reason.fault === "none";
    wsi.data.done.reject(
      new ConnectionError(cut ? { code: "auth_failed", fault: "peer", message } : reason),
    );
  },
};

/** Authenticates to a server. The connection that comes of it is paused. */
export class ClientHandshake extends Handshake {
  readonly done: PromiseWithResolvers<LinkConnection> = Promise.withResolvers();
  readonly #settings: Settings;
  readonly #expectedGuid: string | undefined;
  #attempts: string[];
  /** The server's id, once it has said OK. */
  #guid: string | undefined;

  constructor(settings: Settings, uid: number | undefined, expectedGuid: string | undefined) {
    super();
    this.#settings = settings;
    this.#expectedGuid = expectedGuid;
    // With no identity, EXTERNAL means "whoever the kernel says", which also holds in a user
    // namespace. Some servers do not know that form, so it comes second.
    const named = uid === undefined ? [] : [`EXTERNAL ${toHex(String(uid))}`];
    this.#attempts = [...named, "EXTERNAL", `ANONYMOUS ${toHex("netrole")}`];
    // A failure may come before anyone waits for it.
    this.done.promise.catch(() => {});
  }

  start(wsi: Wsi): void {
    this.say(wsi, `\0AUTH ${this.#attempts.shift()}`);
  }

  protected command(wsi: Wsi, name: string, argument: string): void {
    if (this.#guid) {
      if (name === "AGREE_UNIX_FD" || name === "ERROR") this.#begin(wsi, name !== "ERROR");
      else this.refuse(wsi, `The server answered NEGOTIATE_UNIX_FD with ${describe(name)}.`);
    } else if (name === "OK") {
      this.#accepted(wsi, argument.toLowerCase());
    } else if (name === "REJECTED") {
      const offered = argument.split(" ");
      this.#attempts = this.#attempts.filter((attempt) => offered.includes(attempt.split(" ")[0]));
      if (this.#attempts.length > 0) return this.say(wsi, `AUTH ${this.#attempts.shift()}`);
      const why = `The server, which offers ${describe(argument)}, does not let this user in ` +
        "by EXTERNAL or ANONYMOUS.";
      this.refuse(wsi, why);
    } else {
      this.say(wsi, name === "DATA" ? "DATA" : name === "ERROR" ? "CANCEL" : "ERROR");
    }
  }

  #accepted(wsi: Wsi, guid: string): void {
    if (!/^[0-9a-f]{32}$/.test(guid) || guid !== (this.#expectedGuid ?? guid)) {
      const expected = this.#expectedGuid ?? "32 hex digits";
      return this.refuse(wsi, `The server's guid is ${describe(guid)}, not ${expected}.`);
    }
    this.#guid = guid;
    if (this.#settings.descriptors && isLinuxUnixSocket(wsi)) this.say(wsi, "NEGOTIATE_UNIX_FD");
    else this.#begin(wsi, false);
  }

  #begin(wsi: Wsi, descriptors: boolean): void {
    this.say(wsi, "BEGIN");
    const identity = { guid: this.#guid!, credentials: peerCredentials(wsi) };
    const link = new Link(wsi, this.#settings, descriptors ? passDescriptors(wsi) : undefined);
    wsi.pause();
    this.done.resolve(new LinkConnection(link, identity));
  }
}
