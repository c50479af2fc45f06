import { loadSync, type PackageDefinition } from '@grpc/proto-loader';
import { ReflectionService } from '@grpc/reflection';
import protobuf from 'protobufjs';
import descriptor from 'protobufjs/ext/descriptor/index.js';
import { PROTO_DIRECTORY } from '../../envoy/proto-files.js';
import { PROTO_FILES, protos } from './protos.js';

interface FileDescriptor {
  name: string;
  package: string;
  dependency: string[];
}

function packageOf({ parent }: protobuf.ReflectionObject): string {
  return parent instanceof protobuf.Type ? packageOf(parent) : parent!.fullName.slice(1);
}

/** The types that a package's, or a message's, own fields and methods name. */
function typesUsedIn(namespace: protobuf.Namespace): protobuf.ReflectionObject[] {
  return namespace.nestedArray.flatMap((nested) => {
    if (nested instanceof protobuf.Service)
      return nested.methodsArray.flatMap((method) => [method.resolvedRequestType!, method.resolvedResponseType!]);
    if (!(nested instanceof protobuf.Type)) return [];
    return [...nested.fieldsArray.flatMap(({ resolvedType }) => resolvedType ?? []), ...typesUsedIn(nested)];
  });
}

/** proto-loader makes a file of each package, and names no imports in it. Python's client cannot read such a file. */
function withImports(encoded: readonly Buffer[]): Uint8Array[] {
  const files = encoded.map((bytes) => descriptor.FileDescriptorProto.decode(bytes) as unknown as FileDescriptor);
  return files.map((file) => {
    const used = new Set(typesUsedIn(protos.lookup(`.${file.package}`) as protobuf.Namespace).map(packageOf));
    file.dependency = files.filter((other) => other !== file && used.has(other.package)).map(({ name }) => name);
    return descriptor.FileDescriptorProto.encode(file).finish();
  });
}

export function reflectionService(): ReflectionService {
  const definitions = loadSync(PROTO_FILES, { includeDirs: [PROTO_DIRECTORY], keepCase: true });
  // Every message's definition holds all the files, and reflection reads nothing else.
  const message = definitions['weir.v1.CheckRequest'] as { fileDescriptorProtos: Buffer[] };
  const files = { ...message, fileDescriptorProtos: withImports(message.fileDescriptorProtos) };
  return new ReflectionService({ files } as unknown as PackageDefinition);
}
