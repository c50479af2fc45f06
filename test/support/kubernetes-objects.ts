const workload = (reference: string) => {
  const [kind, ...rest] = reference.split('/');
  return { kind, name: rest.at(-1), namespace: rest.length > 1 ? rest[0] : undefined };
};

/** Workloads are written `Kind/name`, or `Kind/namespace/name`. */
export function rateLimit(name: string, { to = 'Service/shop', from = undefined, ...spec }, metadata = {}) {
  return {
    apiVersion: 'specs.smi.nginx.com/v1alpha2',
    kind: 'RateLimit',
    metadata: { name, namespace: 'default', ...metadata },
    spec: { name, destination: workload(to), sources: from?.map(workload), rate: '10r/m', ...spec },
  };
}

export function routeGroup(name: string, matches: object[]) {
  return {
    apiVersion: 'specs.smi-spec.io/v1alpha3',
    kind: 'HTTPRouteGroup',
    metadata: { name, namespace: 'default' },
    spec: { matches },
  };
}

export const routes = (name: string, ...matches: string[]) => [{ kind: 'HTTPRouteGroup', name, matches }];

const ownedBy = (kind: string, name: string) => [{ kind, name, controller: true }];

export function pod(name: string, app: string, ip: string, owner = ownedBy('ReplicaSet', `${app}-7f`)) {
  return {
    kind: 'Pod',
    metadata: { name, namespace: 'default', labels: { app }, ownerReferences: owner },
    status: { phase: 'Running', podIPs: [{ ip }] },
  };
}

/** What Kubernetes makes of a Deployment with a Service, all named `app`. */
export function application(app: string, ips: string[], clusterIP = 'None') {
  return [
    {
      kind: 'ReplicaSet',
      metadata: { name: `${app}-7f`, namespace: 'default', ownerReferences: ownedBy('Deployment', app) },
    },
    { kind: 'Service', metadata: { name: app, namespace: 'default' }, spec: { selector: { app }, clusterIP } },
    ...ips.map((ip, index) => pod(`${app}-${index}`, app, ip)),
  ];
}
