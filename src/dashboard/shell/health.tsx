import type { StatusView } from '../../admin/views.js';
import { counted } from '../format.js';
import type { Resource } from '../use-resource.js';

function summarise({ data, error }: Resource<StatusView>): [tone: string, text: string] {
  if (error) return ['bad', 'No answer'];
  if (!data) return ['', 'Connecting…'];
  const { kind, troubles, processes } = data.store;
  if (troubles.length > 0) return ['bad', 'Redis down'];
  return ['good', kind === 'memory' ? 'In memory' : `Redis · ${counted(processes, 'process', 'processes')}`];
}

export function HealthLight({ status }: { status: Resource<StatusView> }) {
  const [tone, text] = summarise(status);
  return (
    <span class={`light ${tone}`} role="status">
      {text}
    </span>
  );
}

/** Shown only where the domains come over xDS. */
export function XdsLight({ status }: { status: Resource<StatusView> }) {
  const xds = status.error ? undefined : status.data?.xds;
  if (!xds) return null;
  const text = xds.trouble ? 'down' : xds.refusal ? 'refused' : xds.version === undefined ? 'waiting' : undefined;
  return (
    <span class={`light ${text ? 'bad' : 'good'}`} role="status" title={xds.server}>
      {text ? `xDS ${text}` : `xDS · version ${xds.version!.slice(0, 12)}`}
    </span>
  );
}

function XdsNotices({ xds: { server, trouble, version, refusal } }: { xds: NonNullable<StatusView['xds']> }) {
  const effect = version === undefined ? 'No domain is limited yet.' : `Version ${version} is still in force.`;
  return (
    <>
      {trouble && (
        <p class="notice bad" role="alert">
          <strong>There is no stream from the xDS server.</strong> {effect} <code>{server}</code> {trouble}
        </p>
      )}
      {refusal && (
        <p class="notice warning" role="alert">
          <strong>The xDS server's configuration was refused.</strong> {effect} {refusal.split('\n')[0]}
        </p>
      )}
      {!trouble && !refusal && version === undefined && (
        <p class="notice warning" role="alert">
          <strong>The xDS server has sent nothing yet.</strong> {effect} A wrong <code>CONFIG_GRPC_XDS_NODE_ID</code>{' '}
          looks like this too.
        </p>
      )}
    </>
  );
}

/** What an operator should know on every page. */
export function HealthNotices({ status: { store, policy, xds } }: { status: StatusView }) {
  return (
    <>
      {store.troubles.length > 0 && (
        <div class="notice bad" role="alert">
          <p>
            <strong>Redis is down.</strong> Each rule follows its <code>onStoreFailure</code> setting, and changes
            cannot be saved.
            {store.pendingWriteBack > 0 &&
              ` Waiting to be written back: ${counted(store.pendingWriteBack, 'counter')}.`}
          </p>
          {store.troubles.map(({ node, reason }) => (
            <p key={node}>
              <code>{node}</code> {reason}
            </p>
          ))}
        </div>
      )}
      {xds && <XdsNotices xds={xds} />}
      {policy.stale && !xds && (
        <p class="notice warning" role="alert">
          <strong>The policy files have a problem.</strong> The last good policy is still in force. See Weir's log, or
          run <code>weir validate</code>.
        </p>
      )}
    </>
  );
}
