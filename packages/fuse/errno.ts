/** The errors that a filesystem may give, in Linux's numbering on every platform. */
export const ERRNO = {
  EPERM: 1,
  ENOENT: 2,
  ESRCH: 3,
  EINTR: 4,
  EIO: 5,
  ENXIO: 6,
  E2BIG: 7,
  ENOEXEC: 8,
  EBADF: 9,
  EAGAIN: 11,
  ENOMEM: 12,
  EACCES: 13,
  EFAULT: 14,
  ENOTBLK: 15,
  EBUSY: 16,
  EEXIST: 17,
  EXDEV: 18,
  ENODEV: 19,
  ENOTDIR: 20,
  EISDIR: 21,
  EINVAL: 22,
  ENFILE: 23,
  EMFILE: 24,
  ENOTTY: 25,
  ETXTBSY: 26,
  EFBIG: 27,
  ENOSPC: 28,
  ESPIPE: 29,
  EROFS: 30,
  EMLINK: 31,
  EPIPE: 32,
  EDOM: 33,
  ERANGE: 34,
  EDEADLK: 35,
  ENAMETOOLONG: 36,
  ENOLCK: 37,
  ENOSYS: 38,
  ENOTEMPTY: 39,
  ELOOP: 40,
  ENODATA: 61,
  ENOLINK: 67,
  EPROTO: 71,
  EBADMSG: 74,
  EOVERFLOW: 75,
  EILSEQ: 84,
  EMSGSIZE: 90,
  ENOTSUP: 95,
  EOPNOTSUPP: 95,
  ENETDOWN: 100,
  ENETUNREACH: 101,
  ECONNABORTED: 103,
  ECONNRESET: 104,
  ENOBUFS: 105,
  ENOTCONN: 107,
  ETIMEDOUT: 110,
  ECONNREFUSED: 111,
  EHOSTDOWN: 112,
  EHOSTUNREACH: 113,
  ESTALE: 116,
  EUCLEAN: 117,
  EREMOTEIO: 121,
  EDQUOT: 122,
  ENOMEDIUM: 123,
  ECANCELED: 125,
  ENOKEY: 126,
} as const;

/** The name of an errno, such as `ENOENT`. */
export type ErrnoCode = keyof typeof ERRNO;

/** The kernel keeps 512 and above to itself, and rejects a reply that has one. */
const MAX_ERRNO = 511;

const CODES = new Map(
  Object.entries(ERRNO).reverse().map(([code, errno]) => [errno as number, code as ErrnoCode]),
);

/** Deno's and the web's errors that have a name and no code. */
const NAMED: Readonly<Record<string, ErrnoCode>> = {
  AbortError: "EINTR",
  AlreadyExists: "EEXIST",
  FilesystemLoop: "ELOOP",
  InvalidModificationError: "ENOTEMPTY",
  IsADirectory: "EISDIR",
  NoModificationAllowedError: "EROFS",
  NotADirectory: "ENOTDIR",
  NotAllowedError: "EACCES",
  NotCapable: "EACCES",
  NotFound: "ENOENT",
  NotFoundError: "ENOENT",
  NotReadableError: "EIO",
  PermissionDenied: "EACCES",
  QuotaExceededError: "ENOSPC",
  TimeoutError: "ETIMEDOUT",
};

/** What an operation throws to give its caller an errno. */
export class FilesystemError extends Error {
  /** Always `FilesystemError`. */
  override readonly name = "FilesystemError";
  /** The errno's name. It is `EIO` for a number that {@linkcode ERRNO} has no name for. */
  readonly code: ErrnoCode;
  /** The errno, from 1 to 511. */
  readonly errno: number;

  /** Takes a name, or a number of either sign. What is no errno becomes `EIO`. */
  constructor(code: ErrnoCode | number, message?: string, options?: ErrorOptions) {
    const given = typeof code === "number" ? Math.abs(code) : ERRNO[code];
    const errno = Number.isInteger(given) && given > 0 && given <= MAX_ERRNO ? given : ERRNO.EIO;
    const name = CODES.get(errno) ?? "EIO";
    super(message ?? name, options);
    this.code = name;
    this.errno = errno;
  }
}

/**
 * The errno that a thrown value stands for: a {@linkcode FilesystemError}, or an error of `node:fs`,
 * Deno or the web's file APIs. Anything else is a bug rather than an answer, and gives nothing.
 */
export function errnoOf(error: unknown): number | undefined {
  if (error instanceof FilesystemError) return error.errno;
  const { code, name } = Object(error) as { code?: string; name?: string };
  if (code !== undefined && Object.hasOwn(ERRNO, code)) return ERRNO[code as ErrnoCode];
  return name !== undefined && Object.hasOwn(NAMED, name) ? ERRNO[NAMED[name]] : undefined;
}
