import { pid } from "node:process";
import type { Loop } from "@netrole/core/internal";
import { effectiveUid } from "@netrole/sys/internal";
import { start } from "./programs.ts";

/**
 * It reads the connection's number, and waits for a word that dismisses it or for its input to end,
 * which the kernel sees to when this process has died. statfs(2) is never cached, so it fails on a
 * mount that nobody serves, and spares whatever else is there by now.
 *
 * A process that waits on its own mount cannot finish dying, and so closes nothing. Only /proc shows
 * that: it has no memory left, or a SIGKILL that it cannot take. Aborting the connection frees it.
 */
const SCRIPT = `exec >/dev/null 2>&1
trap '' HUP INT QUIT TERM PIPE
server=$1 mountpoint=$2 all=/sys/fs/fuse/connections
shift 2
dying() {
  read -r line < "/proc/$server/stat" || return
  set -- \${line##*) }
  [ "\${21}" = 0 ] || [ $((\${29} & 256)) != 0 ]
}
if read -r id; then
  [ "$id" ] || exit
  until word=$(timeout -s USR1 2 head -c 2); do
    case $? in 124 | 138) ;; *) read -r _ && exit; break; esac
    if ! dying; then seen=; elif [ ! "$seen" ]; then seen=1; else
      abort="echo 1 > $all/$id/abort"
      sh -c "$abort" || unshare -m sh -c "mount -t fusectl none $all && $abort"
      timeout -s USR1 2 stat -f -- "$mountpoint" || exec "$@" "$mountpoint"
      exit
    fi
  done
  [ "$word" ] && exit
fi
stat -f -- "$mountpoint" || exec "$@" "$mountpoint"`;

/** The process that unmounts if this one dies. */
export interface Watchdog {
  /** Tells it the mount's `major:minor`, once. */
  watch(device: string): void;
  /** Ends it. With `check`, it first unmounts the mountpoint if nobody serves that. */
  dismiss(check: boolean): Promise<void>;
}

/** Starts the watchdog of `mountpoint`. It keeps the privileges that this process has now. */
export async function startWatchdog(loop: Loop, mountpoint: string): Promise<Watchdog> {
  const unmount = effectiveUid() === 0 ? ["umount", "-l"] : ["fusermount3", "-u", "-z"];
  const shell = ["/bin/sh", "-c", SCRIPT, "fuse-watchdog"];
  const child = await start(loop, [...shell, String(pid), mountpoint, ...unmount]);
  child.stdout.abort();
  child.stderr.abort();
  child.stdin.unref();
  child.setRef(false);
  const say = (text: string): void => void child.stdin.write(new TextEncoder().encode(text));
  return {
    watch(device): void {
      const [major, minor] = device.split(":").map(Number);
      say(`${major * 2 ** 20 + minor}\n`);
    },
    async dismiss(check): Promise<void> {
      child.setRef(true);
      // Before the number it reads an empty line, and after it a word.
      if (!check) say("\n.\n");
      child.stdin.close(undefined, { linger: false });
      await child.exited;
    },
  };
}
