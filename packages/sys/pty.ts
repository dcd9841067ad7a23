import { check } from "./errno.ts";
import { CLOEXEC, descriptorCalls, lazyLibc } from "./libc.ts";
import { cString } from "./library.ts";

// These are the same on x64 and arm64.
const O_RDWR = 2, O_NOCTTY = 0o400;
const TCGETS = 0x5401, TCSETS = 0x5402, TIOCSWINSZ = 0x5414;
const TIOCGPTN = 0x80045430, TIOCSPTLCK = 0x40045431;
/** The kernel's `struct termios`: four words of flags, the line discipline, and `c_cc`. */
const WORDS = 9, C_CC = 17;

/** The names in `c_cc`, by index. */
const CHARACTERS = ("VINTR VQUIT VERASE VKILL VEOF - - - VSTART VSTOP VSUSP VEOL VREPRINT " +
  "VDISCARD VWERASE VLNEXT VEOL2").split(" ");
/** The names in `c_iflag`, `c_oflag`, `c_cflag` and `c_lflag`, by bit. A pty fixes the third. */
const FLAGS = [
  "- - IGNPAR PARMRK INPCK ISTRIP INLCR IGNCR ICRNL IUCLC IXON IXANY IXOFF IMAXBEL IUTF8",
  "OPOST OLCUC ONLCR OCRNL ONOCR ONLRET",
  "-",
  "ISIG ICANON XCASE ECHO ECHOE ECHOK ECHONL NOFLSH TOSTOP ECHOCTL - ECHOKE - - PENDIN IEXTEN",
].map((names) => names.split(" "));

const libc = lazyLibc({
  open: { parameters: ["buffer", "i32"], result: "i32" },
  ioctl: { parameters: ["i32", "u32", "buffer"], result: "i32" },
});

/** Both ends of a pseudo-terminal. */
export interface Pty {
  /** The descriptor of the end that stands for the screen and keyboard. */
  readonly master: number;
  /** The descriptor of the end that a program takes for its terminal. */
  readonly slave: number;
  /** Where a process opens the slave. */
  readonly path: string;
}

/** Makes a pseudo-terminal, which does not become this process's controlling one. */
export function openPty(): Pty {
  const { open, ioctl } = libc();
  const flags = O_RDWR | O_NOCTTY | CLOEXEC;
  const master = check("open", open(cString("/dev/ptmx"), flags));
  try {
    const number = new Uint32Array(1);
    check("ioctl", ioctl(master, TIOCSPTLCK, number));
    check("ioctl", ioctl(master, TIOCGPTN, number));
    const path = `/dev/pts/${number[0]}`;
    return { master, slave: check("open", open(cString(path), flags)), path };
  } catch (error) {
    descriptorCalls().close(master);
    throw error;
  }
}

/** Sets a terminal's size: rows, columns, then width and height in pixels. It raises SIGWINCH. */
export function setWindowSize(fd: number, size: readonly number[]): void {
  const winsize = Uint16Array.from(size, (value) => Math.min(value, 0xffff));
  check("ioctl", libc().ioctl(fd, TIOCSWINSZ, winsize));
}

/** Sets the characters and flags that `modes` names as termios(3) does. 255 disables a character. */
export function setTerminalModes(fd: number, modes: Readonly<Record<string, number>>): void {
  const termios = new Uint32Array(WORDS);
  const bytes = new Uint8Array(termios.buffer);
  check("ioctl", libc().ioctl(fd, TCGETS, termios));
  CHARACTERS.forEach((name, index) => {
    if (name in modes) bytes[C_CC + index] = modes[name] === 255 ? 0 : modes[name];
  });
  FLAGS.forEach((names, word) =>
    names.forEach((name, bit) => {
      if (name in modes) termios[word] = termios[word] & ~(1 << bit) | (modes[name] ? 1 << bit : 0);
    })
  );
  check("ioctl", libc().ioctl(fd, TCSETS, termios));
}
