import { parseWhole } from '../../policy/fields.js';
import { parseGoDuration, parsePairs, type VariableReader } from '../variables.js';

export interface XdsSettings {
  readonly address: string;
  readonly nodeId: string;
  readonly nodeMetadata: Record<string, string>;
  readonly headers: Record<string, string>;
  /** `serverName` is the name to verify in place of the address's host. */
  readonly tls?: { readonly ca?: string; readonly cert?: string; readonly key?: string; readonly serverName?: string };
  readonly firstRetryMs: number;
  readonly longestRetryMs: number;
  readonly maxMessageBytes: number;
  readonly isReadyWithoutConfiguration: boolean;
}

function tlsSettings(variables: VariableReader): XdsSettings['tls'] {
  const [ca, serverName, cert, key] = ['SERVER_TLS_CACERT', 'SERVER_TLS_SAN', 'CLIENT_TLS_CERT', 'CLIENT_TLS_KEY'].map(
    (name) => variables.text(`CONFIG_GRPC_XDS_${name}`),
  );
  if (!variables.isOn('CONFIG_GRPC_XDS_SERVER_USE_TLS')) return undefined;
  if (!cert !== !key) throw new Error('CONFIG_GRPC_XDS_CLIENT_TLS_CERT and CONFIG_GRPC_XDS_CLIENT_TLS_KEY go together');
  return { ca, cert, key, serverName };
}

function parseHeaders(written: string): Record<string, string> {
  const headers = parsePairs(written, ':');
  if (Object.entries(headers).some(([name, value]) => !/^[\w.-]+(?<!-bin)$/.test(name) || /[^ -~]/.test(value)))
    throw new Error('write NAME:VALUE in ASCII, with commas between');
  return headers;
}

export function readXdsSettings(variables: VariableReader): XdsSettings {
  const firstRetryMs = variables.value('XDS_CLIENT_BACKOFF_INITIAL_INTERVAL', parseGoDuration) || 250;
  return {
    address: variables.text('CONFIG_GRPC_XDS_SERVER_URL') ?? 'localhost:18000',
    nodeId: variables.text('CONFIG_GRPC_XDS_NODE_ID') ?? 'default',
    nodeMetadata: parsePairs(variables.text('CONFIG_GRPC_XDS_NODE_METADATA') ?? '', '='),
    headers: variables.value('CONFIG_GRPC_XDS_CLIENT_ADDITIONAL_HEADERS', parseHeaders) ?? {},
    tls: tlsSettings(variables),
    firstRetryMs,
    longestRetryMs: variables.value('XDS_CLIENT_BACKOFF_MAX_INTERVAL', parseGoDuration) || Math.max(firstRetryMs, 3000),
    maxMessageBytes:
      variables.value('XDS_CLIENT_MAX_MSG_SIZE_IN_BYTES', (written) => parseWhole(written, 0, 2 ** 31 - 1)) ||
      32 * 2 ** 20,
    isReadyWithoutConfiguration: variables.isOn('FORCE_START_WITHOUT_INITIAL_CONFIG'),
  };
}
