/** The base of every error that Netrole raises. Match on `code`; the message is for people. */
export class NetroleError<Code extends string = string> extends Error {
  /** A stable name for what went wrong. */
  readonly code: Code;

  /** Makes an error whose `message` names the cause and the way out. */
  constructor(code: Code, message: string, options?: ErrorOptions) {
    super(message, options);
    this.name = new.target.name;
    this.code = code;
  }
}

/** The calling program made a mistake: a bad option or argument, or a call at the wrong time. */
export class UsageError extends NetroleError<
  "invalid_option" | "invalid_argument" | "invalid_state" | "unsupported"
> {}

/** The text of anything that was thrown. */
export function messageOf(error: unknown): string {
  try {
    return error instanceof Error ? error.message : String(error);
  } catch {
    return "a value that cannot be shown";
  }
}
