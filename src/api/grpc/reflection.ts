import { loadSync, type PackageDefinition } from '@grpc/proto-loader';
import { ReflectionService } from '@grpc/reflection';
import protobuf from 'protobufjs';
import descriptor from 'protobufjs/ext/descriptor/index.js';
import { PROTO_DIRECTORY } from '../../envoy/proto-files.js';
import { PROTO_FILES, protos } from './protos.js';

interface FieldDescriptor {
  name: string;
  number: number;
  typeName: string;
  jsonName: string;
  proto3Optional: boolean;
}

interface MessageDescriptor {
  name: string;
  field: FieldDescriptor[];
  nestedType: MessageDescriptor[];
}

interface FileDescriptor {
  name: string;
  package: string;
  dependency: string[];
  messageType: MessageDescriptor[];
  enumType: unknown[];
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

const snakeCase = (name: string): string => name.replace(/[A-Z]/g, (capital) => `_${capital.toLowerCase()}`);

/** Describes fields as protoc does. Go's clients refuse a map whose entry type has another name than protoc's. */
function mendFields(message: MessageDescriptor, parent: protobuf.Namespace): void {
  const type = parent.get(message.name);
  // A map's entry type is in the descriptor alone.
  if (!(type instanceof protobuf.Type)) return;
  for (const field of message.field) {
    const { name, map, options } = type.fieldsById[field.number]!;
    // protobufjs has its own copy of Google's types, with names in camel case.
    field.name = snakeCase(field.name);
    field.jsonName = name;
    if (options?.proto3_optional) field.proto3Optional = true;
    if (map) {
      const entry = message.nestedType.find((nested) => nested.name === field.typeName)!;
      entry.name = field.typeName = `${protobuf.util.ucFirst(name)}Entry`;
    }
  }
  for (const nested of message.nestedType) mendFields(nested, type);
}

/** Python's client knows Google's wrapper types, such as `UInt64Value`, by the name of their file. */
function withWrappersApart(file: FileDescriptor): FileDescriptor[] {
  if (file.package !== 'google.protobuf') return [file];
  const isWrapper = ({ field }: MessageDescriptor): boolean => field.length === 1 && field[0]!.name === 'value';
  return [
    { ...file, messageType: file.messageType.filter((message) => !isWrapper(message)) },
    { ...file, name: 'google/protobuf/wrappers.proto', messageType: file.messageType.filter(isWrapper), enumType: [] },
  ];
}

/** proto-loader makes a file of each package, and names no imports in it. Python's client cannot read such a file. */
function mended(encoded: readonly Buffer[]): Uint8Array[] {
  const files = encoded
    .map((bytes) => descriptor.FileDescriptorProto.decode(bytes) as unknown as FileDescriptor)
    .flatMap(withWrappersApart);
  return files.map((file) => {
    const namespace = protos.lookup(`.${file.package}`) as protobuf.Namespace;
    for (const message of file.messageType) mendFields(message, namespace);
    const used = new Set(typesUsedIn(namespace).map(packageOf));
    used.delete(file.package);
    file.dependency = files.filter((other) => used.has(other.package)).map(({ name }) => name);
    return descriptor.FileDescriptorProto.encode(file).finish();
  });
}

export function reflectionService(): ReflectionService {
  const definitions = loadSync(PROTO_FILES, { includeDirs: [PROTO_DIRECTORY], keepCase: true });
  // Every message's definition holds all the files, and reflection reads nothing else.
  const message = definitions['weir.v1.CheckRequest'] as { fileDescriptorProtos: Buffer[] };
  const files = { ...message, fileDescriptorProtos: mended(message.fileDescriptorProtos) };
  return new ReflectionService({ files } as unknown as PackageDefinition);
}
