import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { runOrThrow } from './processes.js';
import { CACHE, program } from './programs.js';

const MODULES = {
  'apiextensions-apiserver': 'k8s.io/apiextensions-apiserver@v0.37.2',
  grpcurl: 'github.com/fullstorydev/grpcurl/cmd/grpcurl@v1.9.4',
  h2spec: 'github.com/summerwind/h2spec/cmd/h2spec@v2.2.1+incompatible',
  helm: 'helm.sh/helm/v4/cmd/helm@v4.3.2',
};

/** Builds a program into the cache, which takes minutes the first time. Without Go it is as `program` says. */
export async function goProgram(name: keyof typeof MODULES): Promise<string | undefined> {
  const directory = join(CACHE, `${name}-${MODULES[name].split('@')[1]}`);
  if (existsSync(join(directory, name))) return join(directory, name);
  const go = program('go');
  if (go) await runOrThrow(go, ['install', MODULES[name]], { env: { GOBIN: directory } });
  return go && join(directory, name);
}
