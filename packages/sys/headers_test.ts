// Has a C compiler check the numbers, layouts and signatures in our source against the real headers.

import assert from "node:assert/strict";
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { needs, testWith } from "../../tests/support/needs.ts";
import { ROOT, run, scratch } from "../../tests/support/processes.ts";

const headers = (names) =>
  names.trim().split(/\s+/).map((name) => `#include <${name}.h>\n`).join("");
const LIBC = headers(`
  dirent errno fcntl grp net/if netinet/in netinet/tcp poll pwd signal stddef string sys/epoll
  sys/eventfd sys/ioctl sys/mman sys/mount sys/prctl sys/resource sys/sendfile sys/socket sys/stat
  sys/statvfs sys/syscall sys/uio sys/un sys/xattr unistd asm/termbits linux/fuse linux/inet_diag
  linux/io_uring linux/netlink linux/openat2 linux/sock_diag`);
const OPENSSL = headers("openssl/err openssl/pem openssl/ssl openssl/x509v3");

const filesIn = (folder) =>
  readdirSync(`${ROOT}packages/${folder}`).filter((name) => /(?<!_test)\.ts$/.test(name))
    .map((name) => `${folder}/${name}`);
const SYS = filesIn("sys").filter((file) => !file.includes("/ssl"));
const CALLERS = [...filesIn("net/linux"), "fuse/errno.ts", "fuse/local_linux.ts"];
const source = (file) => readFileSync(`${ROOT}packages/${file}`, "utf8");

/** What the headers put before names that we shorten. */
const PREFIXES = {
  "sys/at.ts": "AT_",
  "sys/epoll.ts": "EPOLL",
  "sys/libc.ts": "O_",
  "sys/socket.ts": "SOCK_",
  "sys/udp.ts": "SOCK_",
  "sys/ssl.ts": "SSL_",
};

const at = (type, field) => `offsetof(struct ${type}, ${field})`;
const word = (type, field) => `${at(type, field)} / 4`;
const size = (type) => `sizeof(struct ${type})`;

/** The constants of sys that are no macro's name: what each must equal, or null if it is our choice. */
const MEANINGS = {
  "ancillary SCM_MAX_FD": null,
  "ancillary MSG_IOV": word("msghdr", "msg_iov"),
  "ancillary MSG_IOVLEN": word("msghdr", "msg_iovlen"),
  "ancillary MSG_CONTROL": word("msghdr", "msg_control"),
  "ancillary MSG_CONTROLLEN": word("msghdr", "msg_controllen"),
  "ancillary MSG_FLAGS": word("msghdr", "msg_flags"),
  "ancillary IOV_BASE": `${size("msghdr")} / 4 + ${word("iovec", "iov_base")}`,
  "ancillary IOV_LEN": `${size("msghdr")} / 4 + ${word("iovec", "iov_len")}`,
  "ancillary CONTROL": `(${size("msghdr")} + ${size("iovec")}) / 4`,
  "ancillary CMSG_LEVEL": word("cmsghdr", "cmsg_level"),
  "ancillary CMSG_TYPE": word("cmsghdr", "cmsg_type"),
  "ancillary CMSG_DATA": "CMSG_LEN(0) / 4",
  "ancillary CONTROL_WORDS": null,
  "credentials ID": word("passwd", "pw_uid"),
  "credentials PRIMARY_GROUP": word("passwd", "pw_gid"),
  "credentials ENTRY_WORDS": `${size("passwd")} / 4`,
  "credentials MAX_TEXT": null,
  "epoll ADD": "EPOLL_CTL_ADD",
  "epoll DELETE": "EPOLL_CTL_DEL",
  "epoll MODIFY": "EPOLL_CTL_MOD",
  "epoll BATCH": null,
  "epoll DATA": word("epoll_event", "data"),
  "epoll STRIDE": `${size("epoll_event")} / 4`,
  "io_uring BATCH_SIZE": null,
  "io_uring FLAGS": word("io_uring_params", "flags"),
  "io_uring SQ_HEAD": word("io_uring_params", "sq_off.head"),
  "io_uring SQ_TAIL": word("io_uring_params", "sq_off.tail"),
  "io_uring SQ_ARRAY": word("io_uring_params", "sq_off.array"),
  "io_uring CQ_HEAD": word("io_uring_params", "cq_off.head"),
  "io_uring CQ_TAIL": word("io_uring_params", "cq_off.tail"),
  "io_uring CQES": word("io_uring_params", "cq_off.cqes"),
  "io_uring SQE_FD": word("io_uring_sqe", "fd"),
  "io_uring SQE_ADDR": word("io_uring_sqe", "addr"),
  "io_uring SQE_LEN": word("io_uring_sqe", "len"),
  "io_uring SQE_MSG_FLAGS": word("io_uring_sqe", "msg_flags"),
  "io_uring SQE_USER_DATA": word("io_uring_sqe", "user_data"),
  "io_uring CQE_RES": word("io_uring_cqe", "res"),
  "io_uring PARAMS_WORDS": `${size("io_uring_params")} / 4`,
  "io_uring SQE_WORDS": `${size("io_uring_sqe")} / 4`,
  "io_uring CQE_WORDS": `${size("io_uring_cqe")} / 4`,
  "mount DEV_MAJOR": word("statx", "stx_dev_major"),
  "mount DEV_MINOR": word("statx", "stx_dev_minor"),
  "pty WORDS": `${size("termios")} / 4`,
  "pty C_CC": at("termios", "c_cc"),
  "sockaddr SOCKADDR_IPV4_SIZE": size("sockaddr_in"),
  "sockaddr SOCKADDR_IP_SIZE": size("sockaddr_in6"),
  "sockaddr SOCKADDR_SIZE": size("sockaddr_storage"),
  "socket_owner REQUEST_SIZE": `NLMSG_LENGTH(${size("inet_diag_req_v2")})`,
  "socket_owner REPLY_SIZE": `NLMSG_LENGTH(${size("inet_diag_msg")})`,
  "termios WORDS": `${size("termios2")} / 4`,
  "termios IFLAG": word("termios2", "c_iflag"),
  "termios OFLAG": word("termios2", "c_oflag"),
  "termios CFLAG": word("termios2", "c_cflag"),
  "termios LFLAG": word("termios2", "c_lflag"),
  "termios ISPEED": word("termios2", "c_ispeed"),
  "termios OSPEED": word("termios2", "c_ospeed"),
  "termios VTIME": `${at("termios2", "c_cc")} + VTIME`,
  "termios VMIN": `${at("termios2", "c_cc")} + VMIN`,
  "ssl NPN_NEGOTIATED": "OPENSSL_NPN_NEGOTIATED",
};

/** The offsets that the source writes in place, with no name. A change there is repeated here. */
const OFFSETS = {
  sockaddr_in: { sin_port: 2, sin_addr: 4 },
  sockaddr_in6: { sin6_port: 2, sin6_addr: 8, sin6_scope_id: 24 },
  sockaddr_un: { sun_path: 2 },
  sockaddr_nl: { nl_pid: 4, nl_groups: 8 },
  ip_mreq: { imr_interface: 4 },
  ipv6_mreq: { ipv6mr_interface: 16 },
  ucred: { pid: 0, uid: 4, gid: 8 },
  pollfd: { events: 4, revents: 6 },
  group: { gr_gid: 16 },
  winsize: { ws_row: 0, ws_col: 2, ws_xpixel: 4, ws_ypixel: 6 },
  open_how: { flags: 0, resolve: 16 },
  dirent64: { d_reclen: 16, d_type: 18, d_name: 19 },
  statvfs: {
    f_frsize: 8,
    f_blocks: 16,
    f_bfree: 24,
    f_bavail: 32,
    f_files: 40,
    f_ffree: 48,
    f_namemax: 80,
  },
  statx: {
    stx_nlink: 16,
    stx_uid: 20,
    stx_gid: 24,
    stx_mode: 28,
    stx_ino: 32,
    stx_size: 40,
    stx_blocks: 48,
    stx_atime: 64,
    stx_ctime: 96,
    stx_mtime: 112,
    stx_rdev_major: 128,
    stx_rdev_minor: 132,
  },
  inet_diag_req_v2: {
    idiag_states: 4,
    "id.idiag_sport": 8,
    "id.idiag_dport": 10,
    "id.idiag_src": 12,
    "id.idiag_dst": 28,
    "id.idiag_cookie": 48,
  },
  inet_diag_msg: { idiag_state: 1, idiag_uid: 64 },
};
const SIZES = {
  sockaddr_nl: 12,
  linger: 8,
  iovec: 16,
  timespec: 16,
  open_how: 24,
  statx: 256,
  statvfs: 112,
};

const claim = (fact, where) => `_Static_assert(${fact}, ${JSON.stringify(`${where}: ${fact}`)});\n`;

/** A claim for each `NAME = number` and `NAME: number`. Outside sys, only for the names of macros. */
function constants(file, arm) {
  const NUMBER =
    /\b([A-Z]\w*)(?: =|:) ((?:ARM \? )?-?\d[\da-fxon]*(?: (?:<<|:) \d[\da-fxon]*)?)(?=[,;]| \})/g;
  return [...source(file).matchAll(NUMBER)].map(([, name, text]) => {
    const value = `${new Function("ARM", `return ${text}`)(arm)}L`;
    const meaning = MEANINGS[`${file.replace(/^sys\/|\.ts$/g, "")} ${name}`];
    if (meaning !== undefined) return meaning ? claim(`${meaning} == ${value}`, file) : "";
    const plain = claim(`${name} == ${value}`, file);
    const otherwise = file.startsWith("sys/")
      ? claim(`${PREFIXES[file] ?? ""}${name} == ${value}`, file)
      : "";
    return `#ifdef ${name}\n${plain}#else\n${otherwise}#endif\n`;
  }).join("");
}

/** The tables of names by position, and the offsets and sizes above. */
function layouts() {
  const words = (text) => text.match(/(?<=").+?(?="[,) \n])/g);
  const pty = source("sys/pty.ts"), termios = source("sys/termios.ts");
  const characters = words(pty.match(/CHARACTERS = \(([^)]+\))/)[1]).join("").split(" ");
  const flags = words(pty.match(/FLAGS = \[([^\]]+)/)[1]).map((names) => names.split(" "));
  const speeds = (name) => termios.match(`${name} = \\[([^\\]]+)`)[1].match(/\d+/g);
  const multicast = (name) => source("sys/udp.ts").match(`${name} = (.+)`)[1].match(/\d+/g);
  const options = (level, names) => [level, ...names.split(" ")];
  return [
    ...characters.map((name, index) => `${name} == ${index}`),
    ...flags.flatMap((names) => names.map((name, bit) => `${name} == 1 << ${bit}`)),
    ...speeds("LOW_SPEEDS").map((speed, code) => `B${speed} == ${code}`),
    ...speeds("HIGH_SPEEDS").map((speed, code) => `B${speed} == (BOTHER | ${code})`).slice(1),
    ...options(
      "IPPROTO_IP",
      "IP_MULTICAST_IF IP_MULTICAST_TTL IP_MULTICAST_LOOP IP_ADD_MEMBERSHIP IP_DROP_MEMBERSHIP",
    ).map((name, i) => `${name} == ${multicast("V4")[i]}`),
    ...options(
      "IPPROTO_IPV6",
      "IPV6_MULTICAST_IF IPV6_MULTICAST_HOPS IPV6_MULTICAST_LOOP IPV6_JOIN_GROUP IPV6_LEAVE_GROUP",
    ).map((name, i) => `${name} == ${multicast("V6")[i]}`),
    ...["SOCK", "EFD"].map((kind) => `${kind}_NONBLOCK == O_NONBLOCK`),
    ...["SOCK", "EFD", "EPOLL"].map((kind) => `${kind}_CLOEXEC == O_CLOEXEC`),
    "POLLIN == EPOLLIN",
    ...Object.entries(SIZES).map(([type, bytes]) => `${size(type)} == ${bytes}`),
    ...Object.entries(OFFSETS).flatMap(([type, fields]) =>
      Object.entries(fields).map(([field, offset]) => `${at(type, field)} == ${offset}`)
    ),
  ].filter((fact) => !fact.startsWith("- ")).map((fact) => claim(fact, "layout")).join("");
}

/** The foreign functions that `files` declare. */
function symbols(files) {
  const SYMBOL =
    /(\w+)(?::| =) \{\s*(?:name: "(\w+)",\s*)?parameters: (\[.*?\]),\s*result: "(\w+)"/gs;
  return files.flatMap((file) => [...source(file).matchAll(SYMBOL)]).map((
    [, key, name, list, result],
  ) => (
    {
      name: name ?? (key === "MOUNT" ? "mount" : key),
      parameters: new Function(`return ${list}`)(),
      result,
    }
  ));
}

/** Whether a C type can be passed as `ours`. Only an unsigned number is safely widened. */
function fits(type, ours, isResult) {
  if (ours === "void") return `__builtin_types_compatible_p(${type}, void)`;
  // glibc's socket addresses are transparent unions of pointers.
  const isPointer = /\*|SOCKADDR_ARG/.test(type)
    ? "1"
    : `__builtin_classify_type(*(${type} *)0) == 5`;
  if (ours === "buffer" || ours === "pointer") return isPointer;
  const width = ours.endsWith("64") ? "== 8" : ours === "u32" || isResult ? ">= 4" : "== 4";
  return `!(${isPointer}) && sizeof(${type}) ${width}`;
}

async function compile(compiler, code, ...flags) {
  const args = ["-D_GNU_SOURCE", "-fsyntax-only", "-w", ...flags, "-x", "c", "-"];
  const { code: status, stderr } = await run(compiler, args, { input: code });
  assert.equal(status, 0, stderr.split("\n").filter((line) => /error/.test(line)).join("\n"));
}

/** Claims that each of `declared` has the parameters and result of its prototype in `includes`. */
async function signatures(compiler, includes, declared) {
  using folder = scratch();
  await compile(compiler, includes, "-aux-info", `${folder.path}/prototypes`);
  const prototypes = readFileSync(`${folder.path}/prototypes`, "utf8");
  return declared.map(({ name, parameters, result }) => {
    const [, returned, list] = prototypes.match(`extern ([^(\\n]*[ *])${name} \\((.*)\\);`) ??
      assert.fail(`No header declares ${name}.`);
    const types = list === "void" ? [] : list.split(/, (?![^(]*\))/);
    // Both ABIs pass the integers and pointers of a variadic call as they pass fixed ones.
    if (types.at(-1) === "...") assert.ok(types.pop() && parameters.length >= types.length, name);
    else assert.equal(parameters.length, types.length, name);
    const facts = [
      fits(returned, result, true),
      ...types.map((type, i) => fits(type, parameters[i])),
    ];
    return facts.map((fact) => claim(fact, name)).join("");
  }).join("");
}

for (const arch of ["x86_64", "aarch64"]) {
  const compiler = `${arch}-linux-gnu-gcc`;
  const tools = [needs.linux(), needs.program(compiler)];

  testWith(
    tools,
    `constants, layouts and signatures agree with the headers of ${arch}`,
    async () => {
      const numbers = [...SYS, ...CALLERS].map((file) => constants(file, arch === "aarch64")).join(
        "",
      );
      const declared = symbols(SYS);
      assert.ok(declared.length > 60 && numbers.split("_Static_assert").length > 300);
      await compile(
        compiler,
        LIBC + numbers + layouts() + await signatures(compiler, LIBC, declared),
      );
    },
  );

  testWith(
    tools,
    `every function is in glibc 2.27, the oldest that Deno runs on, for ${arch}`,
    async () => {
      const library = (await run(compiler, ["-print-file-name=libc.so.6"])).stdout.trim();
      const { stdout } = await run(`${arch}-linux-gnu-objdump`, ["-T", library]);
      const old = [...stdout.matchAll(/GLIBC_2\.(\d+)\S*\s+(\w+)$/gm)]
        .filter(([, minor]) => minor <= 27).map(([, , name]) => name);
      assert.deepEqual(
        symbols(SYS).map(({ name }) => name).filter((name) => !old.includes(name)),
        [],
      );
    },
  );
}

const openssl = existsSync("/usr/include/openssl/ssl.h")
  ? undefined
  : "libssl-dev is not installed";

testWith(
  [needs.linux(), needs.program("gcc"), openssl],
  "constants and signatures agree with OpenSSL's headers",
  async () => {
    const declared = symbols(["sys/ssl.ts"]);
    assert.ok(declared.length > 50);
    await compile(
      "gcc",
      OPENSSL + constants("sys/ssl.ts") + await signatures("gcc", OPENSSL, declared),
    );
  },
);
