import type { FastifyInstance, FastifyReply, FastifyRequest, HTTPMethods } from 'fastify';
import type { Admin } from '../../admin/admin.js';
import { type Body, jsonBody } from '../../admin/body.js';
import type { DescriptorName } from '../../admin/descriptors.js';
import { SETTING_NAMES } from '../../admin/settings.js';
import type { RuleView } from '../../admin/views.js';
import { inSlices } from '../../background/steps.js';
import { jsonInSteps } from '../../background/text.js';
import { CALLER_KINDS } from '../../policy/subject.js';
import { z } from '../../policy/zod.js';
import { parseJson } from '../../request/json.js';
import { InvalidInput } from '../../request/request.js';
import type { Checks } from '../checks.js';
import { JSON_TYPE, sendChunks } from '../http/long-reply.js';
import { parseInput } from '../input.js';
import { toResult } from '../limiter.js';
import { addBackupRoutes } from './backup-routes.js';

type Call = FastifyRequest<{ Params: { name: string; id: string } }>;

const shadowSchema = z.strictObject({ shadow: z.boolean('must be true or false') }, 'must be an object');
const trafficSchema = z.object({ seconds: z.coerce.number('must be from 5 to 900').min(5).max(900).default(300) });
const tierSchema = z.object({ tier: z.string().min(1).optional() });
const wholeNumber = z.coerce.number('must be a whole number, 0 or more').int().min(0).optional();
const pageSchema = z.object({
  filter: z.string('must be given once').optional(),
  offset: wholeNumber,
  limit: wholeNumber,
});

const once = z.string('must be given once');
const entry = z.string().regex(/=/, 'must be KEY=VALUE');
const descriptorSchema = z.strictObject({
  domain: once,
  entry: z.preprocess((entries) => [entries ?? []].flat(), z.array(entry)),
  rule: once.optional(),
  subject: once.regex(/^[!-z]{1,256}$/, 'must be as the traffic lists it').optional(),
});

function descriptorIn({ query }: FastifyRequest): DescriptorName {
  const { domain, entry: written, rule, subject } = parseInput(descriptorSchema, query);
  if (written.length === 0 && rule && subject) return { domain, rule, subject };
  if (written.length === 0 || rule || subject)
    throw new InvalidInput('entry: give one for each of the descriptor\'s entries, or else "rule" and "subject"');
  const entries = written.map((text) => ({ key: text.split('=', 1)[0]!, value: text.slice(text.indexOf('=') + 1) }));
  return { domain, entries };
}

const bodyOf = ({ body }: FastifyRequest): Body => (body as Body | undefined) ?? jsonBody('');

function jsonIn(call: FastifyRequest): unknown {
  const { format, bytes } = bodyOf(call);
  if (format !== 'json') throw new InvalidInput('body: must be JSON');
  return parseJson(bytes);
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
  const { rules, subjects, descriptors, traffic } = admin;
  app.removeAllContentTypeParsers();
  for (const [format, types] of [
    ['yaml', ['application/yaml', 'application/x-yaml', 'text/yaml']],
    ['json', ['*']],
  ] as const) {
    for (const type of types)
      app.addContentTypeParser(type, { parseAs: 'buffer' }, (_request, bytes, done) => done(null, { format, bytes }));
  }

  /** A reply may be megabytes of JSON, so it is written in slices. */
  const route = (
    method: HTTPMethods,
    url: string,
    view: (call: Call, reply: FastifyReply) => Promise<object>,
  ): unknown =>
    app.route<{ Params: Call['params'] }>({
      method,
      url,
      handler: async (call, reply) =>
        sendChunks(reply, JSON_TYPE, await inSlices(jsonInSteps(await view(call, reply)))),
    });

  app.register(addBackupRoutes, { backups: admin.backups });
  app.get('/status', async () => admin.status());
  app.get('/policy', async (_call, reply) => {
    const yaml = await rules.exportYaml();
    return reply.type('application/yaml').send(yaml);
  });
  app.post('/check', async (call) => toResult(checks, await checks.check(jsonIn(call) ?? {})));
  route('GET', '/traffic', ({ query }) => traffic.view(parseInput(trafficSchema, query).seconds));

  route('GET', '/rules', ({ query }) => rules.list(parseInput(pageSchema, query)));
  route('GET', '/rules/:name', async (call, reply) => tagged(reply, await rules.get(call.params.name)));
  route('PUT', '/rules/:name', async (call, reply) =>
    tagged(reply, await rules.put(call.params.name, bodyOf(call), expectedRevision(call))),
  );
  route('PATCH', '/rules/:name', async (call, reply) => {
    const { shadow } = parseInput(shadowSchema, jsonIn(call));
    return tagged(reply, await rules.setShadow(call.params.name, shadow, expectedRevision(call)));
  });
  app.delete('/rules/:name', async (call: Call, reply) => {
    await rules.delete(call.params.name, expectedRevision(call));
    return reply.code(204).send();
  });

  route('GET', '/descriptor', (call) => descriptors.view(descriptorIn(call)));
  route('POST', '/descriptor/reset', (call) => descriptors.reset(descriptorIn(call)));

  route('GET', '/subjects', () => subjects.list());
  for (const kind of CALLER_KINDS) {
    const path = `/subjects/${kind}/:id`;
    const caller = ({ params }: Call): ReturnType<typeof subjects.callerOf> => subjects.callerOf(kind, params.id);
    route('GET', path, (call) => subjects.view(caller(call), parseInput(tierSchema, call.query).tier));
    route('POST', `${path}/reset`, (call) => subjects.reset(caller(call)));
    for (const setting of SETTING_NAMES) {
      route('PUT', `${path}/${setting}`, (call) => subjects.set(caller(call), setting, bodyOf(call)));
      route('DELETE', `${path}/${setting}`, (call) => subjects.unset(caller(call), setting));
    }
  }
}
