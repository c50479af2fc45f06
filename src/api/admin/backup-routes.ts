import type { Readable } from 'node:stream';
import type { FastifyInstance, FastifyRequest } from 'fastify';
import type { Backups } from '../../admin/backups.js';
import { giveWay } from '../../background/steps.js';
import { MAX_BACKUP_BYTES } from '../bounds.js';
import { readChunks } from '../http/app.js';
import { JSON_TYPE, sendChunks } from '../http/long-reply.js';

/** In a scope of their own, since a backup is far larger than any other body. */
export async function addBackupRoutes(app: FastifyInstance, { backups }: { backups: Backups }): Promise<void> {
  app.removeAllContentTypeParsers();
  app.addContentTypeParser('*', (_call: FastifyRequest, stream: Readable) =>
    readChunks(stream, MAX_BACKUP_BYTES, giveWay),
  );

  app.get('/backup', async (_call, reply) => sendChunks(reply, JSON_TYPE, await backups.make()));
  app.post('/backup', async ({ body = [] }) => backups.restore(body as Buffer[]));
}
