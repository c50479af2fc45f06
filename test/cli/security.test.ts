import { copyFileSync } from 'node:fs';
import { request } from 'node:https';
import { credentials, status } from '@grpc/grpc-js';
import { describe, expect, it } from 'vitest';
import { createCertificates } from '../support/certificates.js';
import { oneRule } from '../support/engine.js';
import { eventually } from '../support/eventually.js';
import { grpcClient } from '../support/grpc.js';
import { program } from '../support/programs.js';
import { startWeir } from '../support/weir.js';

describe.skipIf(!program('openssl'))('with mutual TLS and a token', async () => {
  const [{ files, pem }, stranger] = await Promise.all([createCertificates(), createCertificates()]);
  const args = ['--tls-cert', files.cert, '--tls-key', files.key, '--tls-client-ca', files.ca];
  const weir = await startWeir({ policy: oneRule('100/hour'), args, env: { WEIR_API_TOKEN: 'sesame' } });
  const authorization = 'Bearer sesame';

  const https = (path, options) =>
    new Promise((resolve, reject) => {
      const method = path.startsWith('/v1') ? 'POST' : 'GET';
      request({ host: '127.0.0.1', port: weir.httpPort, path, method, agent: false, ...options }, (reply) =>
        resolve(reply.resume().statusCode),
      )
        .on('error', reject)
        .end();
    });
  const PORTS = ['grpcPort', 'fastGrpcPort'];
  const grpc = ({ ca, key, cert }, port) =>
    grpcClient(weir[port], {
      credentials: credentials.createSsl(ca, key, cert),
      options: { 'grpc.ssl_target_name_override': 'localhost' },
    });

  it.each(['/v1/check', '/v1/ext-authz/x', '/v1/forward-auth'])('guards %s', async (path) => {
    expect(await https(path, { ...pem, headers: { authorization } })).toBe(200);
    expect(await https(path, { ...pem, headers: { 'x-weir-token': 'sesame', authorization: "the client's" } })).toBe(
      200,
    );
    expect(await https(path, { ...pem, headers: { authorization: 'Bearer sesamE' } })).toBe(401);
    expect(await https(path, pem)).toBe(401);
    expect(await https(path, { ca: pem.ca, headers: { authorization } })).toBe(401);
    expect(await https(path, { ...stranger.pem, ca: pem.ca, headers: { authorization } }).catch(() => 401)).toBe(401);
  });

  it('leaves the probes open', async () => {
    expect(await https('/readyz', { ca: pem.ca })).toBe(200);
    for (const port of PORTS) expect((await grpc(pem, port).health()).status).toBe('SERVING');
  });

  it.each(PORTS)('guards the %s', async (port) => {
    expect((await grpc(pem, port).check({}, { metadata: { authorization } })).allowed).toBe(true);
    await expect(grpc(pem, port).adjust({ delta: -1 })).rejects.toMatchObject({ code: status.UNAUTHENTICATED });
    await expect(grpc({ ca: pem.ca }, port).check({}, { metadata: { authorization } })).rejects.toMatchObject({
      code: status.UNAVAILABLE,
    });
  });

  it('takes up renewed certificates', async () => {
    for (const part of ['ca', 'cert', 'key']) copyFileSync(stranger.files[part], files[part]);
    await eventually(async () =>
      expect(await https('/v1/check', { ...stranger.pem, headers: { authorization } })).toBe(200),
    );
    for (const port of PORTS) expect((await grpc(stranger.pem, port).health()).status).toBe('SERVING');
  });
});
