import { CLUSTER } from "./targets/cluster.ts";
import { CONFIGURATION } from "./targets/configuration.ts";
import { DBUS } from "./targets/dbus.ts";
import { FUSE } from "./targets/fuse.ts";
import { H1 } from "./targets/h1.ts";
import { H2 } from "./targets/h2.ts";
import { HTTP } from "./targets/http.ts";
import { MQTT } from "./targets/mqtt.ts";
import { NET } from "./targets/net.ts";
import { NETLINK } from "./targets/netlink.ts";
import { RAW } from "./targets/raw.ts";
import { SEARCH } from "./targets/search.ts";
import { SS } from "./targets/ss.ts";
import { SSH } from "./targets/ssh.ts";
import { WEBFUSE } from "./targets/webfuse.ts";
import { WS } from "./targets/ws.ts";

/** Every target, by name. */
export const TARGETS = {
  ...{ ...H1, ...H2, ...HTTP, ...WS, ...MQTT, ...NET, ...NETLINK, ...DBUS, ...RAW },
  ...{ ...CONFIGURATION, ...SS, ...CLUSTER, ...FUSE, ...WEBFUSE, ...SSH, ...SEARCH },
};
