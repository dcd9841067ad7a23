// A compiled Secure Streams policy. Change its JSON and compile that again.
// deno-fmt-ignore-file

import { parsePolicy, type Policy } from "@netrole/ss/policy";

/** Each stream type, and the names of its metadata. */
export type Types = {
  "weather": "town";
  "chat": never;
};

const policy: Policy<Types> = parsePolicy<Types>({
  "schema-version": 1,
  "release": "1",
  "product": "sample",
  "retry": {
    "default": {
      "backoff": [
        1000,
        2000
      ],
      "conceal": 3,
      "jitterpc": 20
    }
  },
  "s": {
    "weather": {
      "endpoint": "weather.test",
      "port": 80,
      "protocol": "h1",
      "http_method": "GET",
      "http_url": "today/${town}",
      "metadata": {
        "town": ""
      },
      "retry": "default"
    },
    "chat": {
      "endpoint": "chat.test",
      "port": 443,
      "protocol": "ws",
      "tls": true
    }
  },
  "certs": {},
  "trust_stores": [],
  "auth": []
});

export default policy;
