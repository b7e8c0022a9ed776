import { execFileSync } from "node:child_process";
import { chmodSync, chownSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { postgresStore } from "earnest-store/postgres";
import { expect, onTestFinished, test } from "vitest";
import { unprivileged } from "../../../tools/postgres-server.js";
import { connectTo, serverForTest } from "./support.js";

function selfSignedCertificate(): { certificate: string; key: string } {
  const folder = mkdtempSync(join(tmpdir(), "earnest-tls-"));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  const [certificate, key] = [join(folder, "server.crt"), join(folder, "server.key")];
  const request = "req -x509 -nodes -newkey rsa:2048 -subj /CN=localhost".split(" ");
  execFileSync("openssl", [...request, "-out", certificate, "-keyout", key], { stdio: "pipe" });
  // The server takes only a key that nobody else can read.
  chmodSync(key, 0o600);
  const { uid = -1, gid = -1 } = unprivileged();
  for (const path of [folder, certificate, key]) chownSync(path, uid, gid);
  return { certificate, key };
}

test("a certificate that sslmode=require refuses gets an error that says why, and its advice works", async () => {
  const { certificate, key } = selfSignedCertificate();
  const server = await serverForTest({ settings: { ssl: "on", ssl_cert_file: certificate, ssl_key_file: key } });
  const url = `${server.url.replace("127.0.0.1", "localhost")}?sslmode=require`;
  await expect(postgresStore(url).open()).rejects.toMatchObject({
    code: "store-unavailable",
    message: expect.stringMatching(/self.signed certificate.*reads sslmode=require as verify-full.*sslrootcert/),
  });
  for (const remedy of [`sslrootcert=${certificate}`, "uselibpqcompat=true"]) {
    expect(await (await connectTo(postgresStore(`${url}&${remedy}`))).count({})).toBe(0);
  }
});
