import assert from "node:assert/strict";
import { testStreams } from "../../../tests/support/ss_client.ts";
import { sha256, sign } from "./sigv4.ts";

// The keys, requests and signatures are the examples that AWS publishes: those of its Signature
// Version 4 test suite, and those of the S3 API reference.

Deno.test("the requests of AWS's test suite get their published signatures", () => {
  const secret = "wJalrXUtnFEMI/K7MDENG+bPxRfiCYEXAMPLEKEY";
  const signer = { keyId: "AKIDEXAMPLE", secret, region: "us-east-1", service: "service" };
  const fields = [["X-Amz-Date", "20150830T123600Z"], ["Host", " example.amazonaws.com "]];
  for (
    const [method, target, signature] of [
      ["GET", "/", "5fa00fa31553b73ebf1942676e86291e8372ff2a2260956d9b8aae1d763fbf31"],
      ["GET", "//", "5fa00fa31553b73ebf1942676e86291e8372ff2a2260956d9b8aae1d763fbf31"],
      ["POST", "/", "5da7c1a2acd57cee7505fc6676e4e544621c30862966e37dddb68e92efbe5d6b"],
      [
        "GET",
        "/?Param1=value1",
        "a67d582fa61cc504c4bae71f336f98b97f1ea3c7a6bfe1b6e45aec72011b9aeb",
      ],
    ]
  ) {
    assert.equal(
      sign({ method, target, fields, payloadHash: sha256("") }, signer),
      "AWS4-HMAC-SHA256 Credential=AKIDEXAMPLE/20150830/us-east-1/service/aws4_request, " +
        `SignedHeaders=host;x-amz-date, Signature=${signature}`,
    );
  }
});

testStreams("streams sign S3's examples as S3 does", async (t) => {
  const requests = await t.http(() => new Response());
  const s3 = {
    ...{ use_auth: "aws", aws_region: "region", aws_service: "service" },
    metadata: [
      { region: "", service: "", key: "", host: "host:", range: "range:", date: "date:" },
      {
        storage: "x-amz-storage-class:",
      },
    ],
  };
  const streams = await t.streams({
    get: { ...s3, http_url: "${key}" },
    put: { ...s3, http_url: "${key}", http_method: "PUT" },
    lifecycle: { ...s3, http_url: "?lifecycle" },
    list: { ...s3, http_url: "?prefix=J&max-keys=2" },
  }, { auth: [{ name: "aws", type: "sigv4", blob: 1 }] });
  const common = { region: "us-east-1", service: "s3", host: "examplebucket.s3.amazonaws.com" };
  const signature = async (type, metadata, body) => {
    await streams.request(type, { metadata: { ...common, ...metadata }, body });
    return requests.at(-1).headers.authorization.slice(-64);
  };
  await assert.rejects(signature("list"), /"aws_key_id" in slot 1/);
  streams.blobs.set("aws_key_id", "AKIAIOSFODNN7EXAMPLE", 1);
  streams.blobs.set("aws_secret_key", "wJalrXUtnFEMI/K7MDENG/bPxRfiCYEXAMPLEKEY\r\n", 1);
  const stored = { date: "Fri, 24 May 2013 00:00:00 GMT", storage: "REDUCED_REDUNDANCY" };
  assert.deepEqual([
    await signature("get", { key: "test.txt", range: "bytes=0-9" }),
    await signature("put", { key: "test$file.text", ...stored }, "Welcome to Amazon S3."),
    await signature("lifecycle"),
    await signature("list"),
  ], [
    "f0e8bdb87c964420e857bd35b5d6ed310bd44f0170aba48dd91039c6036bdb41",
    "98ad721746da40c64f1a55b78f14c238d841ea1380cd77a1b5971af0ece108bd",
    "fea454ca298b7da1c68078a5d1bdbfbbe0d65c699e0f91ac7a200a0136783543",
    "34b48302e7b5fa45bde8084f4b7868a86f0a534bc59db6670ed5711ef69dc6f7",
  ]);

  streams.blobs.set("aws_session_token", "temporary", 1);
  const stream = streams.create("put", { metadata: common });
  stream.send("in ", { end: false, length: 9 });
  await t.network.idle();
  stream.send("pieces");
  await stream.until("QOS_ACK_REMOTE");
  const { headers } = requests.at(-1);
  assert.equal(headers["x-amz-content-sha256"], "UNSIGNED-PAYLOAD");
  assert.match(headers.authorization, /x-amz-date;x-amz-security-token,/);
}, { date: Date.UTC(2013, 4, 24) });
