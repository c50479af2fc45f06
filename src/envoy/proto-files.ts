import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import protobuf from 'protobufjs';

export const PROTO_DIRECTORY: string = fileURLToPath(new URL('../../proto', import.meta.url));

/** Reads files of `proto/`, with all that they import. */
export function loadProtos(files: string[]): protobuf.Root {
  const root = new protobuf.Root();
  root.resolvePath = (_origin, target) =>
    target.startsWith('google/protobuf/') ? target : join(PROTO_DIRECTORY, target);
  root.loadSync(files).resolveAll();
  return root;
}
