import { once } from 'node:events';
import { request as httpRequest, type IncomingMessage } from 'node:http';
import { request as httpsRequest, type RequestOptions } from 'node:https';
import { ApiError, hasStatus, type Status } from './api-error.js';
import type { KubeConfig } from './client-library.js';
import { credentialsOf, loadKubeconfig } from './kubeconfig.js';

const MAX_STATUS_LENGTH = 65_536;

async function statusIn(response: IncomingMessage): Promise<Status | undefined> {
  let body = '';
  try {
    for await (const chunk of response.setEncoding('utf8')) {
      body += chunk;
      if (body.length > MAX_STATUS_LENGTH) return undefined;
    }
    return JSON.parse(body);
  } catch {
    return undefined;
  }
}

/** A proxy's error may repeat the request's headers. So only a Status is quoted, and never with the credentials. */
async function errorOf(response: IncomingMessage, authorization: string): Promise<ApiError> {
  const status = await statusIn(response);
  const secret = authorization.replace(/^\w+ /, '').trim();
  const said = typeof status?.message === 'string' ? status.message : undefined;
  const message = secret ? said?.replaceAll(secret, '…') : said;
  return new ApiError({ code: response.statusCode, message, details: status?.details }, response.headers);
}

/**
 * Calls the API server. The Kubernetes library supplies only the credentials: its informer neither pages nor asks for
 * bookmarks, has no deadline, and stops at the first error.
 */
export class ApiClient {
  readonly #kubeconfig: string | undefined;
  #config: KubeConfig | undefined;
  #pendingCredentials: Promise<RequestOptions> | undefined;

  constructor(kubeconfig?: string) {
    this.#kubeconfig = kubeconfig;
    this.#config = loadKubeconfig(kubeconfig);
  }

  /** GET, or POST with a body. The deadline covers reading the reply too, so a silent connection ends. */
  async open(path: string, timeoutMs: number, signal: AbortSignal, body?: object): Promise<IncomingMessage> {
    try {
      this.#config ??= loadKubeconfig(this.#kubeconfig);
      const url = this.#config.getCurrentCluster()!.server.replace(/\/$/, '') + path;
      const credentials = await this.#credentials(this.#config, timeoutMs);
      const request = (url.startsWith('http:') ? httpRequest : httpsRequest)(url, {
        ...credentials,
        method: body ? 'POST' : 'GET',
        signal,
      });
      request.setHeader('content-type', 'application/json');
      request.end(body && JSON.stringify(body));

      let response: IncomingMessage | undefined;
      const giveUp = (): unknown =>
        (response ?? request).destroy(new Error(`the API server did not finish its reply in ${timeoutMs / 1000} s`));
      const deadline = setTimeout(giveUp, timeoutMs);
      request.on('close', () => clearTimeout(deadline)).on('error', () => {});
      [response] = (await once(request, 'response')) as [IncomingMessage];
      if (response.statusCode! < 300) return response;
      throw await errorOf(response, String(request.getHeader('authorization') ?? ''));
    } catch (error) {
      // The token or the certificates may have been replaced.
      if (!(error instanceof ApiError) || hasStatus(error, 401)) this.#config = undefined;
      throw error;
    }
  }

  /** Requests share one run of the kubeconfig's command, so that one which hangs is not started again and again. */
  #credentials(config: KubeConfig, timeoutMs: number): Promise<RequestOptions> {
    const pending =
      this.#pendingCredentials ??
      credentialsOf(config).finally(() => {
        this.#pendingCredentials = undefined;
      });
    this.#pendingCredentials = pending;
    return new Promise((resolve, reject) => {
      const giveUp = (): void => reject(new Error("the kubeconfig's exec command or auth-provider does not answer"));
      const deadline = setTimeout(giveUp, timeoutMs).unref();
      pending.then(resolve, reject).finally(() => clearTimeout(deadline));
    });
  }
}
