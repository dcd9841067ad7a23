import assert from "node:assert/strict";
import { testMount } from "../support/fuse.ts";
import { needs } from "../support/needs.ts";

const before = `const tree = fuse.treeFilesystem(); fuse.addDevices(tree);
  let count = 0;
  tree.addFile("/proc/count", { content: () => ++count + "\\n" })`;
const E2FS = ["mkfs.ext4", "e2fsck", "debugfs"].map(needs.program);

for (const [subtype, config] of [["ram", "32M"], ["file", "$PWD/image,size=32M"]]) {
  testMount(
    E2FS,
    `mkfs.ext4 makes a filesystem that e2fsck passes on a ${subtype} device`,
    async (t) => {
      const server = await t.serve("tree", { before });
      await t.sh(`printf 'load ${subtype}\\nadd 7 /${subtype}/%s' "${config}" > mnt/dev/control
      disk=mnt/dev/${subtype}007; test $(stat -c %s $disk) = 33554432
      head -c 3000000 /dev/urandom > src/data; mkfs.ext4 -q -F -d src $disk; e2fsck -fn $disk
      debugfs -R 'cat /data' $disk | cmp - src/data
      ${subtype === "file" ? "e2fsck -fn image; cmp image $disk" : ""}
      fails 'No space' dd if=/dev/zero of=$disk bs=1M count=33; test $(stat -c %s $disk) = 33554432`);
      assert.equal(server.stderr, "");
    },
  );
}

testMount(
  [],
  "the control node loads, adds, dumps and removes, and says why it cannot",
  async (t) => {
    await t.serve("tree", { before });
    await t.sh(`say() { echo "$@" > mnt/dev/control; }
    grep 'add MINOR' mnt/dev/control
    fails 'No such device' say add 0 /ram/1M; grep 'load ram' mnt/dev/control
    printf '# disks\\nload ram\\nadd 0 /ram/1M\\n' > commands; say source $PWD/commands
    test -d mnt/sys/modules/ram; say dump; grep '1048576 /dev/ram000' mnt/dev/control
    fails busy say unload ram
    exec 3< mnt/dev/ram000; fails busy say remove 0; exec 3<&-
    say remove 0; say unload ram; test "$(ls mnt/dev mnt/sys/modules | xargs)" = "mnt/dev: control mnt/sys/modules:"
    say help; grep 'Handlers: ram, file' mnt/dev/control`);
  },
);

testMount(
  [],
  "a tree's files are made as they are read, and only the program adds any",
  async (t) => {
    await t.serve("tree", { before });
    assert.equal(await t.sh("cat mnt/proc/count mnt/proc/count"), "1\n2");
    await t.sh(
      `for change in 'touch mnt/new' 'mkdir mnt/new' 'rm -f mnt/proc/count' 'mv mnt/proc mnt/x'
    do fails 'not permitted' $change; done; fails denied tee mnt/proc/count < /dev/null`,
    );
  },
);
