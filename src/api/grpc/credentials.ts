import grpc from '@grpc/grpc-js';
import type { Certificates, ServerCertificates } from '../tls.js';

/** Credentials that take up renewed certificates without a restart. */
export function credentialsFor(tls: ServerCertificates | undefined): grpc.ServerCredentials {
  if (!tls) return grpc.ServerCredentials.createInsecure();
  const follow = (listener: (certificates: Certificates) => void): void => {
    // grpc-js subscribes here before it is ready to hear.
    queueMicrotask(() => listener(tls.current));
    tls.onRenewal(listener);
  };
  const provider: grpc.experimental.CertificateProvider = {
    addIdentityCertificateListener: (listener) =>
      follow(({ cert, key }) => listener({ certificate: cert!, privateKey: key! })),
    addCaCertificateListener: (listener) => follow(({ ca }) => listener({ caCertificate: ca! })),
    removeIdentityCertificateListener() {},
    removeCaCertificateListener() {},
  };
  const mutual = tls.current.ca !== undefined;
  return grpc.experimental.createCertificateProviderServerCredentials(provider, mutual ? provider : null, mutual);
}
