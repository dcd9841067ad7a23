/** The rows with no case, and the file and the name that give each its figure. */
export const UNTRIED = {
  "net: Wait for a name server": ["net/dial/name_servers.ts", "timeout"],
  "mqtt: Sessions": ["mqtt/broker/options.ts", "maxSessions"],
  "netlink: Requests that wait": ["netlink/requests.ts", "MAX_WAITING"],
  "ssh: Bytes under one key": ["ssh/options.ts", "rekeyBytes"],
  "server: Threads": ["server/threads/thread_count.ts", "MAX_THREADS"],
  "cluster: Workers": ["cluster/workers/options.ts", "MAX_WORKERS"],
};
