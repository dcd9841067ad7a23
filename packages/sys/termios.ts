import { check } from "./errno.ts";
import { lazyLibc } from "./libc.ts";

// The kernel's `struct termios2`, which takes any speed. It is the same on x64 and arm64.
const TCGETS2 = 0x802c542a, TCSETS2 = 0x402c542b, WORDS = 11;
const IFLAG = 0, OFLAG = 1, CFLAG = 2, LFLAG = 3, ISPEED = 9, OSPEED = 10, VTIME = 22, VMIN = 23;
const CBAUD = 0o10017, BOTHER = 0o10000, CSIZE = 0o60, CSTOPB = 0o100, CREAD = 0o200;
const PARENB = 0o400, PARODD = 0o1000, CLOCAL = 0o4000, CRTSCTS = 0x80000000;
/** The speeds that have codes of their own, which older programs can read back. */
const LOW_SPEEDS = [
  0,
  50,
  75,
  110,
  134,
  150,
  200,
  300,
  600,
  1200,
  1800,
  2400,
  4800,
  9600,
  19200,
  38400,
];
const HIGH_SPEEDS = [0, 57600, 115200, 230400, 460800, 500000, 576000, 921600, 1000000];

const libc = lazyLibc({ ioctl: { parameters: ["i32", "u32", "buffer"], result: "i32" } });

/** A serial line's settings. One that is left out stays as it is. */
export interface Line {
  /** Bits a second, each way. */
  readonly baudRate?: number;
  /** Bits in a character. */
  readonly dataBits?: number;
  /** Bits that end a character. */
  readonly stopBits?: number;
  /** The check bit of each character. */
  readonly parity?: "none" | "even" | "odd";
  /** Whether the RTS and CTS wires pace the line. */
  readonly flowControl?: "none" | "hardware";
}

/** Makes a terminal pass every byte unchanged, on `line`. Returns false if `fd` is no terminal. */
export function makeRaw(fd: number, line: Line): boolean {
  const termios = new Uint32Array(WORDS);
  if (libc().ioctl(fd, TCGETS2, termios) < 0) return false;
  const set = (mask: number, bits: number): void => {
    termios[CFLAG] = (termios[CFLAG] & ~mask) | bits;
  };
  termios[IFLAG] = termios[OFLAG] = termios[LFLAG] = 0;
  const bytes = new Uint8Array(termios.buffer);
  [bytes[VTIME], bytes[VMIN]] = [0, 1];
  set(0, CREAD | CLOCAL);
  const { baudRate, dataBits, stopBits, parity, flowControl } = line;
  if (baudRate) {
    const low = LOW_SPEEDS.indexOf(baudRate);
    const code = low > 0 ? low : BOTHER | Math.max(HIGH_SPEEDS.indexOf(baudRate), 0);
    set(CBAUD | (CBAUD << 16), code);
    termios[ISPEED] = termios[OSPEED] = baudRate;
  }
  if (dataBits) set(CSIZE, (dataBits - 5) << 4);
  if (stopBits) set(CSTOPB, stopBits === 2 ? CSTOPB : 0);
  if (parity) set(PARENB | PARODD, { none: 0, even: PARENB, odd: PARENB | PARODD }[parity]);
  if (flowControl) set(CRTSCTS, flowControl === "hardware" ? CRTSCTS : 0);
  check("ioctl", libc().ioctl(fd, TCSETS2, termios));
  return true;
}
