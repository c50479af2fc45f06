import type { TestWeir } from './weir.js';

/** Calls a Weir's admin API. A string is sent as YAML. */
export function adminOf({ admin, adminToken }: TestWeir) {
  return async (method: string, path: string, body?: unknown, headers: object = {}) => {
    const type = typeof body === 'string' ? 'application/yaml' : 'application/json';
    const response = await fetch(`${admin}/admin/v1/${path}`, {
      method,
      headers: { authorization: `Bearer ${adminToken}`, 'content-type': type, ...headers },
      body: typeof body === 'string' ? body : JSON.stringify(body),
    });
    const text = await response.text();
    return {
      status: response.status,
      text,
      body: response.headers.get('content-type')?.includes('json') ? JSON.parse(text) : undefined,
    };
  };
}
