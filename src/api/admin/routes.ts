import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify';
import { z } from 'zod';
import type { Admin } from '../../admin/admin.js';
import { SETTING_NAMES } from '../../admin/subjects.js';
import type { RuleView } from '../../admin/views.js';
import { documentOf, type PolicyDocument, parseDocuments } from '../../policy/document.js';
import { CALLER_KINDS } from '../../policy/subject.js';
import { decodeText } from '../../policy/text.js';
import { InvalidInput } from '../../request/request.js';
import type { Checks } from '../checks.js';
import { parseInput } from '../input.js';
import { toResult } from '../limiter.js';

type Call = FastifyRequest<{ Params: { name: string; id: string } }>;

const shadowSchema = z.strictObject({ shadow: z.boolean('must be true or false') }, 'must be an object');
const trafficSchema = z.object({ seconds: z.coerce.number('must be from 5 to 900').min(5).max(900).default(300) });
const tierSchema = z.object({ tier: z.string().min(1).optional() });

/** YAML arrives as its bytes, so that problems can name their lines. */
function documentIn({ body = {} }: Call): PolicyDocument {
  if (!Buffer.isBuffer(body)) return documentOf(body);
  let text: string;
  try {
    text = decodeText(body);
  } catch (error) {
    throw new InvalidInput(`body: ${(error as Error).message}`);
  }
  const [document = documentOf({}), another] = parseDocuments(text, 'body');
  if (another) throw new InvalidInput('body: holds more than one document');
  return document;
}

function expectedRevision({ headers }: Call): number | undefined {
  if (headers['if-none-match'] === '*') return 0;
  if (headers['if-match'] === undefined) return undefined;
  const revision = /^(?:W\/)?"?(\d{1,16})"?$/.exec(headers['if-match'])?.[1];
  if (!revision) throw new InvalidInput("If-Match: must be a rule's revision");
  return Number(revision);
}

function tagged(reply: FastifyReply, rule: RuleView): RuleView {
  reply.header('etag', `"${rule.revision}"`);
  return rule;
}

export function addAdminRoutes(app: FastifyInstance, admin: Admin, checks: Checks): void {
  const { rules, subjects, traffic } = admin;
  app.addContentTypeParser(
    ['application/yaml', 'application/x-yaml', 'text/yaml'],
    { parseAs: 'buffer' },
    (_request, bytes, done) => done(null, bytes),
  );

  app.get('/status', async () => admin.status());
  app.get('/traffic', async ({ query }) => traffic.view(parseInput(trafficSchema, query).seconds));
  app.get('/policy', async (_call, reply) => reply.type('application/yaml').send(rules.exportYaml()));
  app.post('/check', async ({ body = {} }) => toResult(checks, await checks.check(body)));

  app.get('/rules', async () => ({ rules: rules.list() }));
  app.get('/rules/:name', async (call: Call, reply) => tagged(reply, rules.get(call.params.name)));
  app.put('/rules/:name', async (call: Call, reply) =>
    tagged(reply, await rules.put(call.params.name, documentIn(call), expectedRevision(call))),
  );
  app.patch('/rules/:name', async (call: Call, reply) =>
    tagged(
      reply,
      await rules.setShadow(call.params.name, parseInput(shadowSchema, call.body).shadow, expectedRevision(call)),
    ),
  );
  app.delete('/rules/:name', async (call: Call, reply) => {
    await rules.delete(call.params.name, expectedRevision(call));
    return reply.code(204).send();
  });

  app.get('/subjects', async () => subjects.list());
  for (const kind of CALLER_KINDS) {
    const path = `/subjects/${kind}/:id`;
    const caller = ({ params }: Call): ReturnType<typeof subjects.callerOf> => subjects.callerOf(kind, params.id);
    app.get(path, async (call: Call) => subjects.view(caller(call), parseInput(tierSchema, call.query).tier));
    app.post(`${path}/reset`, async (call: Call) => subjects.reset(caller(call)));
    for (const setting of SETTING_NAMES) {
      app.put(`${path}/${setting}`, async (call: Call) => subjects.set(caller(call), setting, documentIn(call)));
      app.delete(`${path}/${setting}`, async (call: Call) => subjects.unset(caller(call), setting));
    }
  }
}
