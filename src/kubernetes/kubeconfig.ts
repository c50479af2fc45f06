import type { RequestOptions } from 'node:https';
import { dirname, resolve } from 'node:path';
import { parse, YAMLError } from 'yaml';
import { readText } from '../policy/files.js';
import { KubeConfig } from './client-library.js';

// The libraries' errors quote what they could not read, which here may be a token or a key. So none is passed on.

interface WrittenConfig {
  readonly users?: { readonly user?: { tokenFile?: string; token?: string } }[];
  readonly clusters?: { readonly cluster?: { server?: string; 'insecure-skip-tls-verify'?: boolean } }[];
}

const codeOf = (error: unknown): string => (error as NodeJS.ErrnoException).code ?? 'no error code';

function readYaml(file: string): WrittenConfig {
  const source = readText(file);
  try {
    // Warnings quote the line too.
    return parse(source, { logLevel: 'error' }) ?? {};
  } catch (error) {
    if (!(error instanceof YAMLError)) throw new Error(`${file}: not valid YAML; quote a value that starts with *`);
    const mistake = error.code.toLowerCase().replaceAll('_', ' ');
    throw new Error(`${file}:${error.linePos?.[0].line}: not valid YAML (${mistake})`);
  }
}

function loadFile(file: string): KubeConfig {
  const written = readYaml(file);
  const config = new KubeConfig();
  try {
    // The library ignores a user's tokenFile, and refuses the plain HTTP of `kubectl proxy`.
    for (const { user } of written.users ?? [])
      if (user?.tokenFile) user.token = readText(resolve(dirname(file), user.tokenFile)).trim();
    for (const { cluster } of written.clusters ?? [])
      if (cluster?.server?.startsWith('http:')) cluster['insecure-skip-tls-verify'] = true;
    config.loadFromString(JSON.stringify(written));
    config.makePathsAbsolute(dirname(file));
  } catch (error) {
    const { syscall, message } = error as NodeJS.ErrnoException;
    if (syscall) throw new Error(`${file}: a user's tokenFile cannot be read (${codeOf(error)})`);
    const namesOnlyAKey = /^\w+\[\d+\][\w.]+ is missing$/.test(message);
    throw new Error(`${file}: ${namesOnlyAKey ? message : 'not a kubeconfig; check it with `kubectl config view`'}`);
  }
  if (!config.getCurrentCluster()) throw new Error(`${file}: its current-context names no cluster`);
  return config;
}

/** Without a file, the Pod's own credentials. */
export function loadKubeconfig(file: string | undefined): KubeConfig {
  if (file) return loadFile(file);
  if (!process.env.KUBERNETES_SERVICE_HOST) throw new Error('This is no Pod of a cluster; give --kubeconfig');
  const config = new KubeConfig();
  config.loadFromCluster();
  return config;
}

/** The token, certificates and proxy for a request. This reads files, and may run the kubeconfig's command. */
export async function credentialsOf(config: KubeConfig): Promise<RequestOptions> {
  const options: RequestOptions = {};
  try {
    await config.applyToHTTPSOptions(options);
    return options;
  } catch (error) {
    const { syscall } = error as NodeJS.ErrnoException;
    if (syscall === 'open' || syscall === 'read') {
      const files = 'token, client-key, client-certificate or certificate-authority';
      throw new Error(`the ${files} file cannot be read (${codeOf(error)})`);
    }
    if (config.getCurrentUser()?.exec)
      throw new Error("the kubeconfig's exec command gave no credentials; run it yourself to see why");
    throw new Error("the kubeconfig's credentials or proxy-url cannot be used; try them with kubectl");
  }
}
