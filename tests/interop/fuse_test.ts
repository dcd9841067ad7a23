import assert from "node:assert/strict";
import { needsUserMounts, testMount } from "../support/fuse.ts";
import { needs } from "../support/needs.ts";
import { ROOT } from "../support/processes.ts";

const MEMORY = "fuse.memoryFilesystem()";
const LOCAL = `fuse.localFilesystem(dir + "/src")`;
const PORTABLE = `fuse.localFilesystem(dir + "/src", { driver: "portable" })`;
const PYTHON = [needs.program("python3")];

for (const [name, filesystem] of Object.entries({ MEMORY, LOCAL, PORTABLE })) {
  const kind = name.toLowerCase(), full = filesystem !== PORTABLE;

  testMount(
    [],
    `cp -a makes a copy that diff -r and find cannot tell apart (${kind})`,
    async (t) => {
      const server = await t.serve(filesystem);
      await t.sh(`
      mkdir -p tree/a/b 'tree/日本語 💾'; cd tree
      head -c 5000001 /dev/urandom > a/b/large; : > empty; echo hi > $'line\\nbreak'
      echo long > ${
        "n".repeat(255)
      }; ln a/b/large hard; ln -s a/b/large soft; ln -s /nowhere dangling
      chmod 751 a; chmod 400 empty; touch -d '${
        full ? "1960-01-02 03:04:05.123456789" : "1990-01-02"
      }' empty
      ${full ? `echo latin > $'caf\\xe9'; ln -s $'\\xff\\xfe' $'\\xed\\xa0\\x80'` : ""}
      cd ..; cp -a tree mnt/; sleep 1.1
      diff -r --no-dereference tree mnt/tree
      list() { (cd $1; find . -printf '%p %M %u %l ${
        full ? "%T@" : "%Ts"
      }\\n' -type f -printf '%p %n %s\\n' | sort); }
      diff -a <(list tree) <(list mnt/tree)
      test mnt/tree/hard -ef mnt/tree/a/b/large
      rm -r mnt/tree; test -z "$(ls -A mnt)"`);
      assert.equal(server.stderr, "");
    },
  );

  testMount([needs.program("git")], `a git clone passes git fsck (${kind})`, async (t) => {
    const server = await t.serve(filesystem);
    await t.sh(`
      export GIT_CONFIG_GLOBAL=/dev/null; git() { command git -c user.name=t -c user.email=t@t "$@"; }
      git init -q repo; cd repo
      for n in 1 2 3; do mkdir d$n; seq $n 9000 | split -l 500 - d$n/; git add .; git commit -qm $n; done
      git clone -q . ../mnt/clone; cd ../mnt/clone
      git fsck --full --strict; git mv d1 moved; git commit -qm move; git gc -q; git fsck --full --strict
      test -z "$(git status --porcelain)"; diff -r moved ../../repo/d1`);
    assert.equal(server.stderr, "");
  });

  testMount(PYTHON, `files behave as POSIX says (${kind})`, async (t) => {
    const server = await t.serve(filesystem);
    await t.sh(`cd mnt; python3 - <<'END'
import errno, fcntl, mmap, os
def fails(code, call, *args):
    try: call(*args)
    except OSError as error: assert error.errno == code, error
    else: assert False, call
fd = os.open("f", os.O_RDWR | os.O_CREAT | os.O_EXCL)
fails(errno.EEXIST, os.open, "f", os.O_CREAT | os.O_EXCL)
os.pwrite(fd, b"far", 5 << 30); os.fsync(fd)
with open("f", "rb") as f: f.seek((5 << 30) - 1); assert f.read() == b"\\0far"
os.ftruncate(fd, 4096)
with mmap.mmap(fd, 4096) as m: m[:3] = b"map"; m.flush()
assert open("f", "rb").read(4) == b"map\\0"
fcntl.flock(fd, fcntl.LOCK_EX)
fails(errno.EAGAIN, fcntl.flock, os.open("f", 0), fcntl.LOCK_EX | fcntl.LOCK_NB)
os.unlink("f"); assert os.listdir() == []
os.pwrite(fd, b"x", 5000); os.fchmod(fd, 0o600)
assert (os.fstat(fd).st_size, os.fstat(fd).st_nlink) == (5001, 0)
os.makedirs("a/b"); os.mkdir("c")
fails(errno.ENOTEMPTY, os.rmdir, "a"); fails(errno.ENOTEMPTY, os.rename, "c", "a")
fails(errno.ENAMETOOLONG, os.mkdir, "n" * 256)
inner = os.open("a/b", 0); os.rename("a", "c"); os.mkdir("x", dir_fd=inner)
assert os.path.isdir("c/b/x") and os.statvfs(".").f_blocks > 0
for text in "one", "two":
    with open("log", "a") as f: f.write(text)
assert open("log").read() == "onetwo"
if ${full ? "True" : "False"}:
    os.mkfifo("pipe"); assert os.stat("pipe").st_mode >> 12 == 1
    os.setxattr("log", b"user.\\xe9", b"\\0v"); assert os.getxattr("log", b"user.\\xe9") == b"\\0v"
    fails(errno.EEXIST, os.setxattr, "log", b"user.\\xe9", b"", os.XATTR_CREATE)
    assert os.listxattr("log") == ["user.\\udce9"]
    os.removexattr("log", b"user.\\xe9"); fails(errno.ENODATA, os.getxattr, "log", b"user.\\xe9")
    sparse = os.open("sparse", os.O_RDWR | os.O_CREAT); os.pwrite(sparse, b"x", 1 << 30)
    assert os.lseek(sparse, 0, os.SEEK_DATA) == 1 << 30
    os.posix_fallocate(sparse, 1 << 30, 100); assert os.fstat(sparse).st_size == (1 << 30) + 100
    import ctypes; assert ctypes.CDLL(None).renameat2(-100, b"log", -100, b"c", 2) == 0
    assert open("c").read() == "onetwo" and os.path.isdir("log/b")
END`);
    assert.equal(server.stderr, "");
  });
}

testMount([], "a directory of 100,000 names is listed whole, from an async source", async (t) => {
  await t.serve(`{
    getattr: (path) => ({ mode: path === "/" ? 0o40755 : 0o100644 }),
    async *readdir() { for (let i = 0; i < 100000; i++) yield { name: "f" + i, attributes: { mode: 0o100644 } } },
  }`);
  assert.equal(await t.sh("ls -f mnt | sort | uniq -u | wc -l"), "100002");
});

testMount([], "a missing operation is ENOSYS, an errno passes, and a bug is EIO", async (t) => {
  const server = await t.serve(`{
    getattr(path, _handle, { uid, pid }) {
      if (path === "/bug") null.x;
      if (path === "/quota") throw new fuse.FilesystemError("EDQUOT");
      if (path === "/who") return { mode: 0o100644, size: pid, uid };
      if (path === "/") return { mode: 0o40755 };
      return Deno.stat(dir + "/none");
    },
  }`);
  await t.sh(`fails 'not implemented' mkdir mnt/d; fails 'quota exceeded' stat mnt/quota
    fails 'Input/output' stat mnt/bug; fails 'No such' stat mnt/other
    stat -c '%s %u' mnt/who > who & wait $!; test "$(cat who)" = "$! $(id -u)"`);
  assert.match(server.stderr, /LOOKUP.*TypeError|TypeError/s);
});

testMount([], "a read that waits holds up no other, and a signal interrupts it", async (t) => {
  const server = await t.serve(
    `{
    getattr: (path) => ({ mode: path === "/" ? 0o40755 : 0o100644, size: 2 }),
    read: (path, _handle, offset, _size, { signal }) => path === "/quick"
      ? Uint8Array.of(111, 107).subarray(offset)
      : new Promise((_, reject) => {
        Deno.writeTextFileSync(dir + "/waiting", "");
        signal.onabort = () => (console.log("heard", signal.reason.code), reject(signal.reason));
      }),
  }`,
    { options: "direct_io" },
  );
  const output = await t.sh(`cat mnt/slow & until test -e waiting; do sleep 0.02; done
    cat mnt/quick; kill $!; wait $! || echo " $?"`);
  assert.equal(output, "ok 143");
  await server.waitFor(/heard EINTR/);
});

testMount([], "an open file that is removed stays readable by a filesystem of paths", async (t) => {
  await t.serve(`{ ...${LOCAL}, hardRemove: false }`);
  await t.sh(
    `echo kept > mnt/f; echo new > mnt/g; exec 3< mnt/f; mv mnt/g mnt/f; exec 4< mnt/f; rm mnt/f
    test $(ls -A src | grep -c fuse_hidden) = 2; test "$(cat <&3) $(cat <&4)" = "kept new"
    exec 3<&- 4<&-; while test -n "$(ls -A src)"; do sleep 0.02; done`,
  );
});

testMount([], "invalidate makes the kernel forget names, attributes and content", async (t) => {
  const after = `for await (const _ of Deno.stdin.readable) mounted.invalidate("/");`;
  const options = "kernel_cache,entry_timeout=999,attr_timeout=999";
  const server = await t.serve(LOCAL, { options, after });
  await t.sh(`mkdir src/d; echo old > src/d/f; : > src/gone; cat mnt/d/f mnt/gone
    touch -r src/d/f time; echo new > src/d/f; touch -r time src/d/f; rm src/gone; test -e mnt/gone; grep old mnt/d/f`);
  await server.write("\n");
  await t.sh("until grep new mnt/d/f && ! test -e mnt/gone; do sleep 0.02; done");
});

testMount(PYTHON, "ioctl, poll and locks reach the filesystem", async (t) => {
  const server = await t.serve(`{
    getattr: (path) => ({ mode: path === "/" ? 0o40755 : 0o100644 }),
    ioctl: (_p, _h, _command, _argument, input) => ({ output: input.reverse() }),
    poll(_p, _h, _events, notify) {
      setTimeout(() => (this.ready = true, notify?.()), 20);
      return this.ready ? 1 : 0;
    },
    getlk: () => ({ type: "write", start: 7, end: Infinity, pid: 0, owner: 0n }),
    setlk: (_p, _h, { type, start, end }, wait) => console.log("setlk", type, start, end, wait),
    flock: (_p, _h, { type }, wait) => console.log("flock", type, wait),
  }`);
  await t.sh(`python3 - <<'END'
import fcntl, os, select, struct
fd = os.open("mnt/f", os.O_RDWR)
assert fcntl.ioctl(fd, 0xc0044101, b"abcd") == b"dcba"
assert select.select([fd], [], [], 20)[0]
held = fcntl.fcntl(fd, fcntl.F_GETLK, struct.pack("hhqqi4x", fcntl.F_RDLCK, 0, 0, 0, 0))
assert struct.unpack("hhqqi4x", held)[:4] == (fcntl.F_WRLCK, 0, 7, 0)
fcntl.lockf(fd, fcntl.LOCK_SH, 5, 10); fcntl.flock(fd, fcntl.LOCK_EX | fcntl.LOCK_NB)
END`);
  await server.waitFor(
    /setlk read 10 14 true\nflock write false\nsetlk unlock 0 Infinity false\nflock unlock false/,
  );
});

testMount([], "the options of -o show in the mount and in its files", async (t) => {
  const options =
    "ro,noexec,noatime,fsname=my\\,disk,subtype=demo,uid=12,gid=34,umask=027,max_read=65536";
  await t.serve(LOCAL, { options });
  const line = await t.sh(`: > src/f; fails Read-only touch mnt/g; grep " $PWD/mnt " /proc/mounts`);
  assert.match(line, /^my,disk \S+ fuse.demo ro,nosuid,nodev,noexec,noatime,.*max_read=65536/);
  assert.equal(await t.sh("stat -c '%u %g %a' mnt/f"), "12 34 750");
});

for (
  const [options, outcome] of [
    ["", "fails denied other cat mnt/open"],
    ["allow_root", "fails denied other cat mnt/open"],
    ["allow_other", "other cat mnt/open mnt/secret"],
    ["allow_other,default_permissions", "other cat mnt/open; fails denied other cat mnt/secret"],
  ]
) {
  const missing = [needs.root(), needs.program("setpriv")];
  testMount(missing, `another user gets what "-o ${options}" allows`, async (t) => {
    await t.serve(MEMORY, { options });
    await t.sh(`chmod 755 .; other() { setpriv --reuid 65534 --regid 65534 --clear-groups "$@"; }
      echo > mnt/open; echo > mnt/secret; chmod 600 mnt/secret; ${outcome}`);
  });
}

testMount([], "a folder can be mounted over itself, and not inside itself", async (t) => {
  const inside = await t.start(`await fuse.mount(mnt, fuse.localFilesystem(dir))`).exited;
  assert.match(inside.stderr, /Mount it outside the folder/);
  await t.sh("echo under > mnt/f");
  await t.serve("fuse.localFilesystem(mnt, { readOnly: true })");
  await t.sh("grep under mnt/f; fails Read-only rm mnt/f");
});

testMount([needs.root()], "suid, dev, sync and dirsync reach the kernel", async (t) => {
  const filesystem = `{ ...${MEMORY}, fsync: () => console.log("synced") }`;
  const server = await t.serve(filesystem, { options: "suid,dev,sync,dirsync" });
  assert.match(await t.sh(`grep " $PWD/mnt " /proc/mounts`), / rw,sync,dirsync,relatime,/);
  assert.equal(await t.sh("mknod mnt/zero c 1 5; head -c 3 mnt/zero | wc -c; echo > mnt/f"), "3");
  await server.waitFor(/synced/);
});

testMount(PYTHON, "copy_file_range reaches the filesystem", async (t) => {
  const server = await t.serve(`((fs) => ({ ...fs,
    copyFileRange(from, source, at, to, target, toAt, length, call) {
      console.log("copy", from, at, to, toAt, length);
      return fs.write(to, target, toAt, fs.read(from, source, at, length, call), call);
    } }))(${MEMORY})`);
  const copied = await t.sh(`printf abcdef > mnt/a; printf 123456 > mnt/b
    python3 -c 'import os; os.copy_file_range(3, 4, 3, 1, 2)' 3< mnt/a 4<> mnt/b; cat mnt/b`);
  assert.equal(copied, "12bcd6");
  await server.waitFor(/copy \/a 1 \/b 2 3/);
});

testMount(
  [needsUserMounts(), needs.program("unshare")],
  "a user who is not root has allow_other only if fuse.conf permits it",
  async (t) => {
    const source = `import { memoryFilesystem, mount } from "@netrole/fuse";
      process.setgid(65534); process.setuid(65534);
      await using _ = await mount("mnt", memoryFilesystem(), { allowOther: true });
      console.log("ready"); await Deno.stdin.read(new Uint8Array(1));`;
    Deno.writeTextFileSync(`${t.dir}/serve.ts`, source);
    // The machine's own fuse.conf is covered in a mount namespace, and stays as it is.
    Deno.writeTextFileSync(
      `${t.dir}/inside.sh`,
      `mount --bind conf /etc/fuse.conf
      serve() { "${Deno.execPath()}" run -qA --config "${ROOT}deno.json" serve.ts; }
      serve < /dev/null 2>&1 | grep -o "only allowed if 'user_allow_other'"
      echo user_allow_other > conf
      { until grep -q ready out; do sleep 0.02; done
        setpriv --reuid 1 sh -c 'echo other > mnt/f; cat mnt/f' > seen; echo; } | serve > out
      cat seen`,
    );
    assert.equal(
      await t.sh("chmod 755 .; chown 65534 mnt; : > conf; : > out; unshare -m sh -e inside.sh"),
      "only allowed if 'user_allow_other'\nother",
    );
  },
);
