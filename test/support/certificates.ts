import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { temporaryDirectory } from './cleanup.js';
import { runOrThrow } from './processes.js';
import { program } from './programs.js';

/** A new private CA, and a certificate from it that serves a loopback server or a client. */
export async function createCertificates(subject = '/CN=localhost') {
  const directory = await temporaryDirectory();
  const [ca, caKey, cert, key] = ['ca.crt', 'ca.key', 'tls.crt', 'tls.key'].map((name) => join(directory, name));
  const request = ['req', '-x509', '-nodes', '-days', '2', '-newkey', 'ec', '-pkeyopt', 'ec_paramgen_curve:P-256'];
  const openssl = (...args: string[]) => runOrThrow(program('openssl')!, [...request, ...args]);
  await openssl('-subj', '/CN=test CA', '-out', ca, '-keyout', caKey);
  const extensions = ['-addext', 'subjectAltName=DNS:localhost,IP:127.0.0.1', '-addext', 'basicConstraints=CA:FALSE'];
  await openssl('-subj', subject, '-out', cert, '-keyout', key, '-CA', ca, '-CAkey', caKey, ...extensions);
  return { files: { ca, cert, key }, pem: { ca: readFileSync(ca), cert: readFileSync(cert), key: readFileSync(key) } };
}
