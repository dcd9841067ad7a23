/** What handlers see of a server. */

import type { Address, Binary, CloseReason, Context, ExitStatus, SendResult } from "@netrole/core";
import type { PublicKey } from "./keys/public_key.ts";

/** One SSH connection. */
export interface SshClient {
  /** The context that runs it. */
  readonly context: Context;
  /** Where it comes from. */
  readonly remoteAddress: Address | undefined;
  /** Its identification string, such as `SSH-2.0-OpenSSH_9.2`, or `""` before that has come. */
  readonly version: string;
  /** The name that it logged in under, once it has. It is the client's own choice of text. */
  readonly user: string | undefined;
  /** The key whose signature let it in, once one has. */
  readonly key: PublicKey | undefined;
  /** Ends the connection and all its sessions. The client shows `description`. */
  disconnect(description?: string): void;
}

/** A key that a client would log in with. */
export interface KeyOffer {
  /** The connection. */
  readonly client: SshClient;
  /** The name that it asks for. */
  readonly user: string;
  /** The key. */
  readonly key: PublicKey;
  /**
   * Whether its signature has been checked. Before that the client is only asking whether the key
   * would do, and may not own it: a yes lets nobody in, and nothing should be recorded.
   */
  readonly verified: boolean;
}

/** The terms on which a key is let in. */
export interface Grant {
  /** Runs this through `exec`, whatever is asked for, which goes in `SSH_ORIGINAL_COMMAND`. */
  readonly command?: string;
  /** Whether it may have a terminal. @default true */
  readonly pty?: boolean;
  /** Variables for its sessions, which the client cannot change. */
  readonly env?: Readonly<Record<string, string>>;
}

/** The terminal that a client asked for. */
export interface Terminal {
  /** Its type, for `TERM`. */
  readonly term: string;
  /** Its width in characters. */
  readonly columns: number;
  /** Its height in lines. */
  readonly rows: number;
  /** Its width in pixels, or 0. */
  readonly width: number;
  /** Its height in pixels, or 0. */
  readonly height: number;
  /** Its modes by their names in RFC 4254 §8, such as `{ VINTR: 3, ECHO: 1 }`. */
  readonly modes: Readonly<Record<string, number>>;
}

/** Why a connection ended. */
export interface DisconnectReason extends CloseReason {
  /** What the client said, if it did: a number of RFC 4253 §11.1, its words, and their language. */
  readonly peer?: {
    readonly code: number;
    readonly description: string;
    readonly language: string;
  };
}

/** Options for {@linkcode Session.readLine}. Without a terminal, only `signal` has any effect. */
export interface ReadLineOptions {
  /** Shown before the line. It may have colours. @default "" */
  prompt?: string;
  /** For Tab: given the text before the cursor, the words that may stand for its last word. */
  complete?(text: string): Iterable<string>;
  /** Shows nothing of what is typed, and keeps it out of the history. @default false */
  secret?: boolean;
  /** Gives up waiting. */
  signal?: AbortSignal;
}

/** Options for {@linkcode Session.spawn}. */
export interface SpawnOptions {
  /** Its arguments. No shell reads them. @default none */
  args?: readonly string[];
  /** Its working folder. @default this process's */
  cwd?: string;
  /** Its environment, under the session's `env`. Nothing is inherited. @default none */
  env?: Readonly<Record<string, string>>;
}

/** One session channel: a command, a shell or a subsystem. Iterating it gives its input. */
export interface Session<Data = unknown> extends AsyncIterable<Uint8Array> {
  /** The connection that carries it. */
  readonly client: SshClient;
  /** The name that the client logged in under. */
  readonly user: string;
  /** Yours to keep state in. */
  data: Data;
  /** The client's variables that were allowed, and those of the key's grant. */
  readonly env: Readonly<Record<string, string>>;
  /** Its terminal at the present size, if it has one. */
  readonly terminal: Terminal | undefined;
  /** Aborts when it closes. */
  readonly signal: AbortSignal;

  /** Writes to standard output. On a terminal, each `\n` of a string is sent as `\r\n`. */
  send(data: string | Binary): SendResult;
  /** Writes to standard error, as `send` does. */
  sendError(data: string | Binary): SendResult;
  /** Output that waits for the client to take it. */
  readonly bufferedAmount: number;
  /** Resolves once there is room for more output, or it has closed. It never rejects. */
  readonly ready: Promise<void>;

  /**
   * The next input, or nothing at its end. Input that nobody reads holds the client back. If the
   * client goes before that end, this, iteration and `readable` fail with a `ConnectionError`.
   */
  read(options?: { signal?: AbortSignal }): Promise<Uint8Array | undefined>;
  /**
   * The next line without its end, or nothing at the end of input or once the client has gone, which
   * drops an unfinished line. A terminal gets line editing.
   */
  readLine(options?: ReadLineOptions): Promise<string | undefined>;
  /** Its input, as a stream. */
  readonly readable: ReadableStream<Uint8Array>;
  /** Its standard output, as a stream. */
  readonly writable: WritableStream<Uint8Array>;

  /**
   * Runs a program on the session's input and output, and on a pseudo-terminal if it has a terminal.
   * It resolves once the program has ended and all its output is taken.
   */
  spawn(command: string, options?: SpawnOptions): Promise<ExitStatus>;
  /** Sends what waits and then the status, and closes. A handler's end does the same. */
  exit(status?: number | ExitStatus): void;
}

/** What a session's handler gives: its exit status, with nothing for 0, or at once `false` to refuse. */
export type Outcome = false | number | ExitStatus | void | PromiseLike<number | ExitStatus | void>;

/** What a server does. A request with no handler is refused. */
export interface SshHandlers<Data = unknown> {
  /** Whether a key may log in as a user, and on what terms. @default nobody may */
  authorize?(offer: KeyOffer): boolean | Grant | Promise<boolean | Grant>;
  /** A session opens. `false` refuses it. */
  open?(session: Session<Data>): boolean | void;
  /** The client sets a variable that `acceptEnv` allows. `false` refuses it. */
  env?(session: Session<Data>, name: string, value: string): boolean | void;
  /** The client asks for a terminal. `false` refuses it. */
  pty?(session: Session<Data>, terminal: Terminal): boolean | void;
  /** The client asks to run a command. The session ends when this does. */
  exec?(session: Session<Data>, command: string): Outcome;
  /** The client asks for a shell. The session ends when this does. */
  shell?(session: Session<Data>): Outcome;
  /** The client asks for a subsystem, such as `sftp`. The session ends when this does. */
  subsystem?(session: Session<Data>, name: string): Outcome;
  /** The terminal's size has changed. A spawned program is told by itself. */
  resize?(session: Session<Data>, terminal: Terminal): void;
  /** The client sends a signal such as `SIGINT`, or types Ctrl-C between two calls of `readLine`. */
  kill?(session: Session<Data>, signal: string): void;
  /** A session that opened has closed. */
  close?(session: Session<Data>): void;
  /** A connection has ended, whether or not it logged in. */
  disconnect?(client: SshClient, reason: DisconnectReason): void;
}
