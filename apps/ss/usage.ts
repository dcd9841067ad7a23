/** What --help prints. */
export const USAGE = `
Usage: ss COMMAND [OPTIONS]

  run STREAMTYPE --policy FILE    Send standard input, if the stream takes a payload. Payloads
  run STREAMTYPE --proxy ADDRESS  go to standard output, and states to standard error
  proxy --policy FILE --listen ADDRESS   Carry the streams of other processes
  serve STREAMTYPE --policy FILE  Run a server stream that echoes what it is sent
  get URL -o FILE                 Download, with no policy
  check FILE                      Check a policy
  compile FILE [-o FILE]          Make a TypeScript module of a policy
  schema                          Print the JSON Schema of policies

An ADDRESS is a socket's path, @name or host:port.

Wherever there is a policy:
  --overlay FILE                 Apply FILE over it. This and the blob flags may be repeated
run and proxy, with a policy:
  --blob NAME[:SLOT]=TEXT        Fill the blob store, as in device_serial=A17
  --blob-file NAME[:SLOT]=FILE   The same from a file, which keeps a secret out of ps. The names are
                                 auth, auth_request, aws_key_id, aws_secret_key, aws_session_token,
                                 client_cert, client_key, device_serial, device_fw_version,
                                 device_type, mqtt_client_id, mqtt_username and mqtt_password
  --no-fetch-policy              Do not run the policy's fetch_policy
run:
  --meta NAME=VALUE              Set metadata. It may be repeated
  --lines                        One message, or transaction, for each line. A newline ends each reply
  --count N                      Over ws, raw or a subscription: exit after N messages have come
  --linger MS                    Over those: exit after this much silence, once the input is sent
                                 (default 1000). With no input it runs until the stream ends
The link between run and proxy:
  --cert FILE --key FILE         This end's certificate. Any of these three turns TLS on
  --ca FILE                      The authority of the other end. A proxy then demands certificates
  --line DEVICE [--baud N]       A serial line in place of an address (default 115200)
  --socks5 HOST:PORT             run: reach the proxy through this server
  --wait MS                      run: give up on a proxy that is away this long (default 10000)
proxy:
  --allow-user UID|any           Admit these users in place of its own. It may be repeated
  --allow-remote                 Admit other machines without a certificate
serve:
  --host HOST, --port PORT       In place of the policy's. Port 0 takes any
  --meta NAME=VALUE              Metadata for replies, such as a content type
  --file FILE                    Answer each request with FILE

A transaction exits 0 when it is acknowledged, and 1 when it is refused or out of retries.
`;
