import { isThenable } from "@netrole/core/internal";
import type { Method } from "./definition.ts";
import { DBusError, standardError } from "./errors.ts";
import { MAX_MESSAGE_SIZE } from "./limits.ts";
import type { Link } from "./link.ts";
import { ERROR, METHOD_RETURN, NO_REPLY_EXPECTED, type Received } from "./message.ts";
import { valid } from "./names.ts";
import { descriptorsIn } from "./unix_fd.ts";

/**
 * Answers the calls that come in. Reading goes on while a handler is pending, as the handler may be
 * waiting for a reply on the same connection; so past a limit, calls are refused instead.
 */
export class Responder {
  /** How many async handlers are pending. */
  running = 0;
  #runningSize = 0;
  readonly #link: Link;

  constructor(link: Link) {
    this.#link = link;
  }

  /** `fault` says that the call's body was unreadable. */
  answer(call: Received, fault: Error | undefined): void {
    try {
      if (fault) throw standardError("InvalidArgs", fault.message);
      const method = this.#admit(call);
      const result = method.handler(call.args, call);
      if (isThenable(result)) this.#await(call, method, result);
      else this.#return(call, method, result);
    } catch (error) {
      this.#fail(call, error);
    }
  }

  #admit(call: Received): Method {
    const { draining, objects, settings } = this.#link;
    if (draining) throw standardError("Disconnected", "The service is shutting down.");
    const method = objects.findMethod(call);
    if (call.signature !== method.takes) {
      const message = `${call.member} takes "${method.takes}", not "${call.signature}".`;
      throw standardError("InvalidArgs", message);
    }
    if (this.running > 0) {
      if (this.running >= settings.maxConcurrent || this.#runningSize > MAX_MESSAGE_SIZE) {
        throw standardError("LimitsExceeded", "Too many calls are under way. Try again later.");
      }
    }
    return method;
  }

  async #await(call: Received, method: Method, result: PromiseLike<unknown>): Promise<void> {
    this.running++;
    this.#runningSize += call.size;
    call.lease?.retain();
    try {
      this.#return(call, method, await result);
    } catch (error) {
      this.#fail(call, error);
    } finally {
      call.lease?.release();
      this.#runningSize -= call.size;
      this.running--;
      this.#link.regulate();
    }
  }

  #return(call: Received, { returns, results }: Method, result: unknown): void {
    if (call.noReply || this.#link.monitor) {
      if (results > 0) descriptorsIn(result).forEach((descriptor) => descriptor.close());
      return;
    }
    const args = results === 0 ? [] : results === 1 ? [result] : result as unknown[];
    const fields = { replySerial: call.serial, destination: call.sender };
    this.#link.send(METHOD_RETURN, NO_REPLY_EXPECTED, fields, returns, args);
  }

  #fail(call: Received, error: unknown): void {
    // What else was thrown may hold secrets, so the caller learns only that something was.
    const meant = error instanceof DBusError && !valid.interface(error.code);
    if (!meant) this.#link.wsi.context.report(error, `the D-Bus method ${call.member}`);
    if (call.noReply || this.#link.monitor) return;
    const { code, message } = meant ? error : standardError("Failed", `${call.member} failed.`);
    const fields = { replySerial: call.serial, destination: call.sender, errorName: code };
    const text = message.slice(0, 65_536).toWellFormed().replaceAll("\0", "\ufffd");
    this.#link.send(ERROR, NO_REPLY_EXPECTED, fields, "s", [text]);
  }
}
