// All that Weir uses of the Kubernetes client. The build bundles this file, since the package itself takes 54 MB.
export { KubeConfig } from '@kubernetes/client-node/dist/config.js';
