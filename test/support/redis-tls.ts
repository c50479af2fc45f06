import type { Certificates } from './certificates.js';
import { freePort } from './ports.js';
import { program } from './programs.js';
import { startRedisProcess } from './redis.js';

/** The builds from PyPI have no TLS. */
export const canTestRedisTls = (): boolean =>
  !/(redis|valkey)lite-/.test(program('redis-server')!) && !!program('openssl');

export const tlsSettings = ({ files }: Certificates) => ({
  'tls-cert-file': files.cert,
  'tls-key-file': files.key,
  'tls-ca-cert-file': files.ca,
});

/** A Redis that has a `tlsPort` beside the plain port of its `client`. */
export async function startTlsRedis(certificates: Certificates, args: string[] = []) {
  const tlsPort = await freePort();
  const settings = Object.entries({ 'tls-port': `${tlsPort}`, ...tlsSettings(certificates) });
  const redis = await startRedisProcess({
    args: [...settings.flatMap(([name, value]) => [`--${name}`, value]), ...args],
  });
  return Object.assign(redis, { tlsPort });
}
