import { once } from 'node:events';
import { request as httpRequest, type IncomingMessage } from 'node:http';
import { request as httpsRequest, type RequestOptions } from 'node:https';
import { dirname, resolve } from 'node:path';
import { text } from 'node:stream/consumers';
import { KubeConfig } from '@kubernetes/client-node';
import { parse } from 'yaml';
import { readText } from '../policy/files.js';

export class ApiError extends Error {
  readonly status: number;

  constructor(status: number, message: string) {
    super(`the API server answered ${status}: ${message}`);
    this.status = status;
  }
}

function loadConfig(kubeconfig: string | undefined): KubeConfig {
  const config = new KubeConfig();
  if (!kubeconfig) {
    if (!process.env.KUBERNETES_SERVICE_HOST) throw new Error('This is no Pod of a cluster; give --kubeconfig');
    config.loadFromCluster();
    return config;
  }
  const written = parse(readText(kubeconfig));
  // The library passes over a user's tokenFile, and refuses the plain HTTP of `kubectl proxy`.
  for (const { user } of written?.users ?? []) {
    if (user?.tokenFile) user.token = readText(resolve(dirname(kubeconfig), user.tokenFile)).trim();
  }
  for (const { cluster } of written?.clusters ?? [])
    if (cluster?.server?.startsWith('http:')) cluster['insecure-skip-tls-verify'] = true;
  config.loadFromString(JSON.stringify(written));
  config.makePathsAbsolute(dirname(kubeconfig));
  if (!config.getCurrentCluster()) throw new Error(`${kubeconfig}: its current-context names no cluster`);
  return config;
}

/**
 * Calls the API server. The library gives only the credentials: its informer neither pages nor asks for bookmarks, has
 * no deadline, and stops at the first error.
 */
export class ApiClient {
  readonly #kubeconfig: string | undefined;
  #config: KubeConfig | undefined;

  constructor(kubeconfig?: string) {
    this.#kubeconfig = kubeconfig;
    this.#config = loadConfig(kubeconfig);
  }

  /** GET, or POST with a body. The deadline covers reading the reply too, so a silent connection ends. */
  async open(path: string, timeoutMs: number, signal: AbortSignal, body?: object): Promise<IncomingMessage> {
    try {
      this.#config ??= loadConfig(this.#kubeconfig);
      const url = this.#config.getCurrentCluster()!.server.replace(/\/$/, '') + path;
      const options: RequestOptions = {
        method: body ? 'POST' : 'GET',
        headers: { 'content-type': 'application/json' },
        signal,
      };
      await this.#config.applyToHTTPSOptions(options);
      const request = (url.startsWith('http:') ? httpRequest : httpsRequest)(url, options).end(
        body && JSON.stringify(body),
      );
      const deadline = setTimeout(() => request.destroy(new Error('the API server went silent')), timeoutMs);
      request.on('close', () => clearTimeout(deadline)).on('error', () => {});
      const [response] = (await once(request, 'response')) as [IncomingMessage];
      if (response.statusCode! < 300) return response.setEncoding('utf8');
      const reason = await text(response);
      throw new ApiError(
        response.statusCode!,
        /"message": ?"((?:[^"\\]|\\.)*)/.exec(reason)?.[1] ?? reason.slice(0, 200),
      );
    } catch (error) {
      // The token or the certificates may have been replaced.
      if (!(error instanceof ApiError) || error.status === 401) this.#config = undefined;
      throw error;
    }
  }
}
