import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { connect } from 'node:net';
import { Client, compressionAlgorithms, credentials, status } from '@grpc/grpc-js';
import { expect, it } from 'vitest';
import { oneRule } from '../support/engine.js';
import { grpcClient } from '../support/grpc.js';
import { startWeir } from '../support/weir.js';

const weir = await startWeir({ policy: oneRule('1e9/hour', { by: 'user' }) });
const grpc = grpcClient(weir.fastGrpcPort);

it('takes headers that differ on each call, long ones, and messages of many frames both ways', async () => {
  const checks = Array.from({ length: 1000 }, (_, index) => ({ user: `${index}`, path: `/${'x'.repeat(500)}` }));
  for (let round = 1; round <= 40; round++) {
    const metadata = { traceparent: randomUUID(), [`x-${round}`]: '~'.repeat(round * 700) };
    const { results } = await grpc.checkBatch({ checks: checks.slice(0, round % 20 ? 2 : 1000) }, { metadata });
    expect(results[1].remaining).toBe(1e9 - round);
  }
});

it('answers UNIMPLEMENTED to a compressed message and to a streaming method', async () => {
  const compressing = grpcClient(weir.fastGrpcPort, {
    options: { 'grpc.default_compression_algorithm': compressionAlgorithms.gzip },
  });
  await expect(compressing.check({ user: 'a' })).rejects.toMatchObject({ code: status.UNIMPLEMENTED });
  const client = new Client(`127.0.0.1:${weir.fastGrpcPort}`, credentials.createInsecure());
  const [error] = await once(
    client.makeBidiStreamRequest('/grpc.reflection.v1.ServerReflection/ServerReflectionInfo', Buffer.from, Buffer.from),
    'error',
  );
  client.close();
  expect(error.code).toBe(status.UNIMPLEMENTED);
});

it('closes a connection that speaks something else, and serves the others on', async () => {
  const socket = connect(weir.fastGrpcPort, '127.0.0.1').resume();
  socket.write('GET / HTTP/1.1\r\n\r\n');
  await once(socket, 'close');
  expect((await grpc.health()).status).toBe('SERVING');
});
